// /openapi.json as tables, with nothing from the internet.
import { ask, byId, make, row } from "./api.js";

/** A JSON schema's type, as a list of texts and links. */
function typeOf(schema = {}) {
  if (schema.$ref) return [make("a", { href: `#${schema.$ref.split("/").at(-1)}` }, schema.$ref.split("/").at(-1))];
  if (schema.anyOf) return schema.anyOf.flatMap((one) => [" or ", ...typeOf(one)]).slice(1);
  if (schema.items) return ["list of ", ...typeOf(schema.items)];
  if (typeof schema.additionalProperties === "object") return ["table of ", ...typeOf(schema.additionalProperties)];
  return [
    (schema.enum ?? (schema.const && [schema.const]))?.map((one) => JSON.stringify(one)).join(", ") ??
      schema.type ??
      "",
  ];
}

/** The type of a request's or a response's JSON body. */
const bodyOf = (part) => typeOf(part?.content?.["application/json"]?.schema);
const { data: spec } = await ask("GET", "/openapi.json");
byId("routes").append(row("th", "Route", "Takes", "Gives", ""));
for (const [path, methods] of Object.entries(spec.paths)) {
  for (const [method, { description = "", parameters = [], requestBody, responses }] of Object.entries(methods)) {
    const takes = [
      ...parameters.flatMap(({ name, schema }) => [`${name}: `, ...typeOf(schema), make("br", {})]),
      ...bodyOf(requestBody),
    ];
    byId("routes").append(
      row("td", make("code", {}, `${method.toUpperCase()} ${path}`), takes, bodyOf(responses[200]), description),
    );
  }
}
byId("routes").append(
  row(
    "td",
    make("code", {}, "WS /ws/{stream}"),
    "",
    "times, values, valid",
    "A stream's rows as they come. The first message also has the labels.",
  ),
);
for (const [name, { properties = {}, description = "" }] of Object.entries(spec.components.schemas)) {
  const fields = Object.entries(properties).map(([key, field]) =>
    row("td", make("code", {}, key), typeOf(field), field.description ?? ""),
  );
  byId("schemas").append(
    make("section", { id: name }, make("h2", {}, name), description, make("table", {}, ...fields)),
  );
}
