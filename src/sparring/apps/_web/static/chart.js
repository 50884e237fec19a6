// A line chart.

import { svg } from "./dom.js";

const [WIDTH, HEIGHT, TOP, RIGHT, BOTTOM] = [350, 170, 8, 14, 20];

// Round numbers that cover the range, as [value, text].
function roundTicks(low, high, whole = false) {
  const rough = (high - low || Math.abs(high) || 1) / 4;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = Math.max(whole ? 1 : 0, power * [1, 2, 5, 10].find((factor) => factor * power >= rough));
  const [first, last] = [Math.floor(low / step), Math.ceil(high / step)];
  return Array.from({ length: Math.max(2, last - first + 1) }, (_, index) => {
    const value = (first + index) * step;
    return [value, value.toLocaleString("en", { maximumSignificantDigits: 4 })];
  });
}

// `series` is lists of [x, y], or of [x, y, bound] with 1 for a lower bound and -1 for an upper one.
// `marks` are points to stress, and `onPick` gets the x of a click.
export function chart({ title, series, yTicks, fromZero, xEnd, wholeX, marks = [], cursor, onPick }) {
  const points = series.flat();
  const ys = points.length ? points.map(([, y]) => y) : [0, 1];
  const down = yTicks ?? roundTicks(fromZero ? 0 : Math.min(...ys), Math.max(...ys));
  const end = xEnd ?? Math.max(0.1, ...points.map(([x]) => x));
  const left = 10 + 6.5 * Math.max(...down.map(([, text]) => text.length));
  const [low, high] = [down[0][0], down.at(-1)[0]];
  const across = (x) => left + (x / end) * (WIDTH - left - RIGHT);
  const up = (y) => HEIGHT - BOTTOM - ((y - low) / (high - low)) * (HEIGHT - BOTTOM - TOP);
  const pick = (event) => {
    const { x } = new DOMPoint(event.clientX, event.clientY).matrixTransform(event.currentTarget.getScreenCTM().inverse());
    onPick?.(((x - left) / (WIDTH - left - RIGHT)) * end);
  };
  const dot = ([x, y], kind, r) => svg("circle", { cx: across(x), cy: up(y), r, class: kind });
  const sign = ([x, y, bound], kind) =>
    bound ? svg("path", { d: `M${across(x) - 5} ${up(y)}h10l-5 ${-8 * bound}z`, class: kind }) : dot([x, y], kind, 2.5);
  return svg(
    "svg",
    { class: "chart", viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": title, onclick: pick },
    down.flatMap(([y, text]) => [
      svg("line", { x1: left, x2: WIDTH - RIGHT, y1: up(y), y2: up(y) }),
      svg("text", { x: left - 5, y: up(y) + 4, "text-anchor": "end" }, text),
    ]),
    roundTicks(0, end, wholeX)
      .filter(([x]) => x <= end)
      .map(([x, text]) => svg("text", { x: across(x), y: HEIGHT - 4, "text-anchor": "middle" }, text)),
    cursor !== undefined && svg("line", { x1: across(cursor), x2: across(cursor), y1: up(low), y2: up(high), class: "cursor" }),
    series.map((own, index) =>
      own.length === 1
        ? dot(own[0], `series-${index % 8}`, 2.5)
        : svg("polyline", { points: own.map(([x, y]) => [across(x), up(y)]).join(" "), class: `series-${index % 8}` }),
    ),
    series.flatMap((own, index) => own.filter((point) => point.length > 2).map((point) => sign(point, `series-${index % 8}`))),
    marks.map((point) => dot(point, "mistake", 4)),
  );
}
