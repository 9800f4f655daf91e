// The LSL streams on the start page. Each entry stands for one source for good, so a choice never passes to another
// stream of the same name, which may be on somebody else's head.

/** By the entry's value: the stream as it was last seen. The last run's choice outlives the page. */
const entries = new Map(JSON.parse(sessionStorage.getItem("amplifier") ?? "[]"));
/** The uids of streams that were listed at the same time as an alike one, and so cannot be its restart. */
const twins = new Set(JSON.parse(sessionStorage.getItem("twins") ?? "[]"));

/** True if two streams have the same name, source_id and host. */
const isAlike = (one, other) => ["name", "source_id", "host"].every((key) => one[key] === other[key]);

/** The value of the list entry for `stream`: its own, that of the source it restarts, or a new one. */
function entryOf(stream, streams, chosen) {
  const known = [...entries];
  const [own] = known.find(([, last]) => last.uid === stream.uid) ?? [];
  if (own) return own;
  const mayBeRestart = stream.source_id && !twins.has(stream.uid);
  const [restarted] =
    known.find(([, last]) => mayBeRestart && isAlike(last, stream) && !streams.some(({ uid }) => uid === last.uid)) ??
    [];
  if (restarted) return restarted;
  const isOnlyOfItsName = streams.filter(({ name }) => name === stream.name).length === 1;
  const values = [
    chosen === stream.source_id && chosen,
    isOnlyOfItsName && stream.name,
    stream.source_id !== stream.name && stream.source_id,
    stream.uid,
  ];
  return values.find((value) => value && !value.startsWith("/") && !entries.has(value));
}

/** The [value, words] of each stream, and of the `chosen` one if it is not seen now. */
export function streamItems(streams, chosen) {
  for (const stream of streams) {
    if (streams.some((other) => other !== stream && isAlike(other, stream))) twins.add(stream.uid);
  }
  const items = streams.map((stream) => {
    const value = entryOf(stream, streams, chosen);
    const { name, source_id: source, n_channels: count, sfreq, host } = stream;
    entries.set(value, stream);
    const detail = value !== name && source && source !== name ? `, source_id ${source}` : "";
    return [value, `${name}: ${count} channels at ${Math.round(sfreq)} Hz, on ${host}${detail}`];
  });
  if (chosen && !chosen.startsWith("/") && !items.some(([value]) => value === chosen))
    items.push([chosen, `${entries.get(chosen)?.name ?? chosen}: not seen now`]);
  return items;
}

/** @returns {any} The fields of PUT /appointment that name the entry with this value. */
export function chosenStream(value) {
  const stream = entries.get(value);
  return stream ? { stream: stream.name, stream_uid: stream.uid } : { stream: value || null };
}

/** Keeps the chosen entry and the twins in sessionStorage, for the next run's start page. */
export function rememberStream(value) {
  sessionStorage.setItem("amplifier", JSON.stringify(entries.has(value) ? [[value, entries.get(value)]] : []));
  sessionStorage.setItem("twins", JSON.stringify([...twins]));
}
