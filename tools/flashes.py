"""How much of the screen each neurofeedback display flashes, by WCAG 2.3.1: `python -m tools.flashes`."""

import json
import re

import rtbci
from rtbci.web.console_routes import FILES
from tools.browser import chromium, make_video
from tools.common import data_folder, print_table

# The page's own modules draw 60 frames a second. A video counts as all white, which is the worst that it can be.
_COUNT = """async ([rows, display]) => {
    const [{ animateFeedback }, { SCENES }, { begin }] = await Promise.all(
        ["feedback", "scenes", "canvas"].map((name) => import(`/console/${name}.js`)));
    const linear = (c) => ((c /= 255) <= 0.04045 ? c / 12.92 : ((c + 0.055) / 1.055) ** 2.4);
    const lum = Array.from({ length: 256 }, (_, c) => linear(c)), n = scene.clientWidth * scene.clientHeight;
    const extreme = new Float32Array(n), way = new Int8Array(n), count = new Int32Array(n);
    const turns = new Float32Array(7 * n).fill(-1e9);
    let worst = 0, row = 0;
    for (let ms = 1000 * rows[0][0]; ms < 1000 * rows.at(-1)[0]; ms += 1000 / 60) {
        while (1000 * rows[row + 1][0] <= ms) row++;
        const picture = animateFeedback({ ...rows[row][1], display }, ms, (over) => 1 - Math.exp(-1000 / 60 / over));
        const pen = begin(scene), white = `rgba(255, 255, 255, ${video.hidden ? 0 : video.style.opacity})`;
        for (pen.fillStyle of [video.hidden ? "#10151c" : "#000", white]) pen.fillRect(0, 0, pen.width, pen.height);
        SCENES[picture.name](pen, picture);
        const { data } = pen.getImageData(0, 0, pen.width, pen.height);
        let flashing = 0;
        for (let i = 0; i < n; i++) {
            const j = 4 * i, light = 0.2126 * lum[data[j]] + 0.7152 * lum[data[j + 1]] + 0.0722 * lum[data[j + 2]];
            const change = light - extreme[i];
            if (change * way[i] > 0) extreme[i] = light;
            else if (Math.abs(change) >= 0.1) {
                [extreme[i], way[i], turns[7 * i + (count[i]++ % 7)]] = [light, Math.sign(change), ms];
            }
            flashing += ms - turns[7 * i + (count[i] % 7)] < 1000; // seven turns are more than three flashes
        }
        worst = Math.max(worst, flashing / n);
    }
    return worst;
}"""


def scenes_of(recording, preset, seconds):
    blocks = [{"kind": "baseline", "seconds": 20}, {"kind": "training", "seconds": seconds}]
    shown = rtbci.analyze(recording, rtbci.load_config(preset, {"feedback.blocks": blocks, "feedback.repeats": 1}))
    rows = zip(shown["scene"].times.tolist(), map(json.loads, shown["scene"].values[:, 0]), strict=True)
    return [row for row in rows if row[1].get("kind") == "training"]


def flashing_share(browser, rows, display, is_bright=False):
    """`is_bright` is the control: the same display in bright colours."""

    def serve(route):
        name = route.request.url.rpartition("/")[2]
        body = (FILES / name).read_text("utf-8").replace("/console/participant.js", "")
        if is_bright and name == "scenes.js":
            body = re.sub(r"const BLUE = .*", "const BLUE = [70, 130, 180], GOLD = [240, 200, 110];", body)
        kind = name.rpartition(".")[2].replace("js", "javascript")
        route.fulfill(body=body, content_type=f"text/{kind}")

    with browser.new_page() as page:
        page.set_viewport_size({"width": 256, "height": 144})
        page.route("http://127.0.0.1/**", serve)
        page.goto("http://127.0.0.1/console/participant.html")
        if display == "video":
            page.evaluate("import('/console/feedback.js').then(() => {})")
            page.set_input_files("#file", make_video(page))
            page.wait_for_function("video.videoWidth")
        return page.evaluate(_COUNT, [rows, display])


if __name__ == "__main__":
    runs = [rtbci.read(data_folder() / "eegmmidb" / f"S{n:03}R04.edf") for n in (5, 6, 7)]
    shown = [scenes_of(run, preset, 40) for run in runs for preset in ("alpha", "smr")]
    cases = ("circle", False), ("bar", False), ("video", False), ("circle", True), ("bar", True)
    with chromium() as context:
        worst = ((*case, f"{max(flashing_share(context, rows, *case) for rows in shown):.1%}") for case in cases)
        print_table("The most of the screen that flashes", ("display", "in bright colours", "share"), worst)
