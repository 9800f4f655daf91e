// Runs ahead of the participant's page: a stand-in frame clock, and a camera that reads back what each frame drew.
const asked = new URLSearchParams(location.search), hertz = Number(asked.get("hz")), seen = [], ownFrame = requestAnimationFrame;
let places = null, lastTime = 0;
import("/console/keys.js").then(({ placeKeys }) => { places = placeKeys(["left", "right", "up", "down"], innerWidth, innerHeight); });

function standIn(draw) {
  const period = 1000 / hertz, due = (Math.max(Math.round(lastTime / period), Math.floor(performance.now() / period)) + 1) * period;
  setTimeout(() => draw(due), Math.ceil(due - performance.now()));
}

window.requestAnimationFrame = (draw) => (hertz ? standIn : ownFrame)((time) => {
  draw((lastTime = time));
  const pen = document.getElementById("scene").getContext("2d"), grey = (x, y) => pen.getImageData(x, y, 1, 1).data[0];
  if (places) seen.push([time, grey(9, 9), ...places.map(([x, y, side]) => grey(x - 0.4 * side, y - 0.4 * side))]);
});
setInterval(() => seen.length && fetch("/seen", {
  method: "POST",
  headers: { "Content-Type": "application/json" },
  // By the wall clock, which the page's own mapping does not use.
  body: JSON.stringify(seen.splice(0).map(([time, ...greys]) => [(performance.timeOrigin + time) / 1000, ...greys])),
}), 500);
