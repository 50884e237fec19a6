// The look of backgammon. Its drawing has four rows: numbers, the upper points, the lower points, numbers.

import { svg } from "./dom.js";

const ROW_CENTRES = [0, 290, 910, 1200];
const POINT_HEIGHT = 500;
const [BAR, TRAY] = [6, 13]; // columns
const TALLEST_STACK = 5; // a higher one shows its number
const PIPS = [[4], [2, 6], [2, 4, 6], [0, 2, 6, 8], [0, 2, 4, 6, 8], [0, 2, 3, 5, 6, 8]]; // places in a grid of 3 by 3

const isPoint = (row) => row === 1 || row === 2;
const inward = (row) => (row === 1 ? 1 : -1);

function die(number, x) {
  const pips = PIPS[number - 1].map((place) => svg("circle", { cx: 22 * ((place % 3) - 1), cy: 22 * (Math.floor(place / 3) - 1), r: 8 }));
  const face = svg("rect", { x: -42, y: -42, width: 84, height: 84, rx: 12, class: "die" });
  return svg("g", { transform: `translate(${x} 600)`, role: "img", "aria-label": `Die: ${number}` }, face, pips);
}

function checkers(text, owner, row, column, arrivals) {
  if (!isPoint(row)) return svg("text", { class: "label", "font-size": 44 }, text);
  if (owner === undefined) return null;
  const count = Number(text.slice(1));
  const along = (distance) => inward(row) * (distance - POINT_HEIGHT / 2);
  const kind = (index, height) => `side-${owner} ${index >= height - arrivals ? "moved" : ""}`;
  if (column === TRAY) {
    const slab = (_, index) => svg("rect", { x: -42, y: along(18 + 32 * index) - 14, width: 84, height: 28, rx: 6, class: kind(index, count) });
    return svg("g", {}, Array.from({ length: count }, slab));
  }
  const shown = Math.min(count, TALLEST_STACK);
  const discs = Array.from({ length: shown }, (_, index) => svg("circle", { cy: along(48 + 94 * index), r: 46, class: kind(index, shown) }));
  const number = count > shown && svg("text", { y: along(48 + 94 * (shown - 1)), class: `side-${1 - owner}`, "font-size": 52 }, count);
  return svg("g", {}, discs, number);
}

export const backgammon = {
  sides: ["Black", "White"],
  isTall: true,
  last: "squares",
  centre: (row, column) => [100 * column, ROW_CENTRES[row]],
  area(kind, row) {
    const height = isPoint(row) ? POINT_HEIGHT : 60;
    return svg("rect", { x: -48, y: -height / 2, width: 96, height, rx: 8, class: kind });
  },
  ground(rows, columns, view) {
    const strip = (column, width, kind) => svg("rect", { x: 100 * column - 50, y: 40, width, height: 1120, class: kind });
    const dice = view.notes.find((note) => note.startsWith("Dice"))?.match(/\d/g) ?? [];
    const middle = view.to_move ? 250 : 950;
    const thrown = dice.map((number, index) => die(Number(number), middle + 100 * (index - (dice.length - 1) / 2)));
    return [strip(0, 100 * columns, "ground"), strip(BAR, 100, "frame"), strip(TRAY, 100, "frame"), ...thrown];
  },
  under(row, column) {
    if (!isPoint(row) || column === BAR || column === TRAY) return null;
    const [base, isDark] = [(-inward(row) * POINT_HEIGHT) / 2, (row + column + (column > BAR)) % 2];
    return svg("polygon", { points: `-47,${base} 47,${base} 0,${-0.9 * base}`, class: isDark ? "dark" : "light" });
  },
  piece: checkers,
  nameOf: (text) => text.slice(1),
};
