// How each game looks: its sides' names, where its cells lie, its ground and its pieces.

import { backgammon } from "./backgammon.js";
import { svg } from "./dom.js";

const CHESSMEN = { P: "♟\ufe0e", N: "♞", B: "♝", R: "♜", Q: "♛", K: "♚" };
const CHESS_NAMES = { P: "pawn", N: "knight", B: "bishop", R: "rook", Q: "queen", K: "king" };
// Each animal's picture, name and steps, which its tile shows as dots. The steps count clockwise from ahead.
const ANIMALS = {
  C: ["🐤", "chick", [0]],
  E: ["🐘", "elephant", [1, 3, 5, 7]],
  G: ["🦒", "giraffe", [0, 2, 4, 6]],
  L: ["🦁", "lion", [0, 1, 2, 3, 4, 5, 6, 7]],
  H: ["🐔", "hen", [0, 1, 2, 4, 6, 7]],
};
const HEXAGON = [0, 1, 2, 3, 4, 5].map((corner) => {
  const angle = (corner * Math.PI) / 3;
  return [57.74 * Math.sin(angle), -57.74 * Math.cos(angle)];
});

const range = (count) => [...Array(count).keys()];
const stone = (owner, radius) => owner !== undefined && svg("circle", { r: radius, class: `side-${owner}` });
const line = (x1, y1, x2, y2) => svg("line", { x1, y1, x2, y2, class: "grid" });
const ground = (rows, columns, rx = 8) =>
  svg("rect", { x: -50, y: -50, width: 100 * columns, height: 100 * rows, rx, class: "ground" });
export const square = (kind, side = 100) =>
  svg("rect", { x: -side / 2, y: -side / 2, width: side, height: side, class: kind });

// Lines through the cells' centres, or with `around`, along their borders.
function lattice(rows, columns, around) {
  const [start, extra] = around ? [-50, 1] : [0, 0];
  const [right, bottom] = [100 * (columns - 1) - start, 100 * (rows - 1) - start];
  return [
    ground(rows, columns),
    ...range(rows + extra).map((row) => line(start, start + 100 * row, right, start + 100 * row)),
    ...range(columns + extra).map((column) => line(start + 100 * column, start, start + 100 * column, bottom)),
  ];
}

const squares = {
  sides: ["First", "Second", "Third", "Fourth", "Fifth", "Sixth", "Seventh", "Eighth"].map((seat) => `${seat} player`),
  centre: (row, column) => [100 * column, 100 * row],
  area: (kind) => square(kind),
  ground: (rows, columns) => lattice(rows, columns, true),
  marksLegal: true,
  piece(text, owner) {
    const size = Math.min(56, 140 / Math.max(1, [...text].length));
    return text !== "." && svg("text", { class: `word owner-${owner}`, "font-size": size }, text);
  },
};

const points = {
  ...squares,
  sides: ["Black", "White"],
  marksLegal: false,
  ground(size, columns) {
    const near = size >= 12 ? 3 : 2;
    const lines = size < 8 || size !== columns ? [] : [near, size - 1 - near, ...(size % 2 ? [(size - 1) / 2] : [])];
    const isStar = (row, column) => size > 13 || (row === lines[2]) === (column === lines[2]);
    const stars = lines.flatMap((row) => lines.filter((column) => isStar(row, column)).map((column) => [row, column]));
    const dots = stars.map(([row, column]) => svg("circle", { cx: 100 * column, cy: 100 * row, r: 9, class: "star" }));
    return [...lattice(size, columns, false), ...dots];
  },
  piece: (text, owner) => stone(owner, 47),
};

const hexagons = {
  ...squares,
  sides: ["Red", "Blue"],
  marksLegal: false,
  centre: (row, column) => [100 * column + 50 * row, 86.6 * row],
  area: (kind) => svg("polygon", { points: HEXAGON.join(" "), class: kind }),
  ground: () => [],
  under: () => hexagons.area("hexagon"),
  piece: (text, owner) => stone(owner, 38),
};

// A drawing joins its points by its `lines`, or by these characters. Each is a line through its cell, as [right, down].
const LINKS = { "-": [1, 0], "─": [1, 0], "—": [1, 0], "|": [0, 1], "│": [0, 1], "/": [1, -1], "\\": [1, 1] };
const linkOf = (text) => LINKS[text.trim().replace(/^(.)\1+$/, "$1")];

const linked = {
  ...squares,
  last: "squares",
  ground(rows, columns, view) {
    const lines = view.cells.flatMap((texts, row) =>
      texts.map(linkOf).flatMap((way, column) => {
        const end = (sign) => [column + sign * way[0], row + sign * way[1]].map((place, axis) => 100 * Math.max(0, Math.min([columns, rows][axis] - 1, place)));
        return way ? [line(...end(-1), ...end(1))] : [];
      }),
    );
    const declared = view.lines.map((ends) => line(...ends.flatMap((end) => squares.centre(...end))));
    return [ground(rows, columns), ...lines, ...declared];
  },
  piece(text, owner) {
    if (linkOf(text) || !text.trim()) return null;
    if (".+·".includes(text)) return svg("circle", { r: 12, class: "dot" });
    return svg("g", {}, svg("circle", { r: 44, class: "disc" }), squares.piece(text, owner));
  },
};

function hexEdges(size) {
  const edge = (side, cellAt, corners) => {
    const along = range(size).flatMap((index) => {
      const [x, y] = hexagons.centre(...cellAt(index));
      return corners.map((corner) => [x + HEXAGON[corner][0], y + HEXAGON[corner][1]]);
    });
    return svg("polyline", { points: along.join(" "), class: `edge edge-${side}` });
  };
  return [
    edge(1, (row) => [row, 0], [5, 4]),
    edge(1, (row) => [row, size - 1], [1, 2]),
    edge(0, (column) => [0, column], [5, 0, 1]),
    edge(0, (column) => [size - 1, column], [4, 3, 2]),
  ];
}

function dotsPiece(text, owner, row, column, arrivals) {
  if (row % 2 && column % 2) return owner !== undefined && square(`box side-${owner}`, 164);
  if (row % 2 === column % 2) return svg("circle", { r: 17, class: "dot" });
  const kind = text.trim() ? `drawn ${arrivals ? "latest" : ""}` : "undrawn";
  const [width, height] = row % 2 ? [16, 160] : [160, 16];
  return svg("rect", { x: -width / 2, y: -height / 2, width, height, rx: 8, class: kind });
}

function animalTile(text, owner) {
  if (owner === undefined) return null;
  const [picture, , steps] = ANIMALS[text.toUpperCase()];
  const dots = steps.map((step) => {
    const [x, y] = [Math.sin, Math.cos].map((part) => 33 * Math.round(part((step * Math.PI) / 4)));
    return svg("circle", { cx: x, cy: -y, r: 3.5, class: "step" });
  });
  const tile = svg("rect", { x: -41, y: -41, width: 82, height: 82, rx: 9, class: `tile tile-${text.toUpperCase()}` });
  return svg("g", { transform: `rotate(${180 * owner})` }, tile, dots, svg("text", { class: "animal" }, picture));
}

// Its colour runs from sand to red as the number doubles.
function numberTile(text) {
  const doublings = text === "." ? 0 : Math.log2(text);
  const fill = doublings ? `hsl(${Math.max(0, 52 - 4.5 * doublings)} 80% ${Math.max(48, 93 - 4.5 * doublings)}%)` : "#cdc1b4";
  const number = doublings > 0 && svg("text", { class: "word", "font-size": Math.min(44, 124 / text.length) }, text);
  return svg("g", {}, svg("rect", { x: -45, y: -45, width: 90, height: 90, rx: 7, fill }), number);
}

// By the style that a game's rules declare.
const LOOKS = {
  connect4: {
    ...squares,
    sides: ["Red", "Yellow"],
    ground: (rows, columns) => [ground(rows, columns, 18)],
    piece: (text, owner) => stone(owner, 41) || svg("circle", { r: 41, class: "hole" }),
  },
  backgammon,
  tiles: {
    ...squares,
    slides: true,
    last: "own",
    ground: (rows, columns) => [ground(rows, columns)],
    piece: numberTile,
    choiceText: (move) => `${{ up: "↑", down: "↓", left: "←", right: "→" }[move]} ${move}`,
  },
  gomoku: points,
  go: points,
  othello: { ...squares, sides: points.sides, piece: (text, owner) => stone(owner, 42) },
  hex: { ...hexagons, ground: (size) => hexEdges(size) },
  "dots-and-boxes": {
    ...squares,
    sides: hexagons.sides,
    marksLegal: false,
    last: "own",
    ground: (rows, columns) => [ground(rows, columns)],
    piece: dotsPiece,
  },
  "animal-shogi": {
    ...squares,
    sides: ["Forest", "Sky"],
    last: "squares",
    turns: true,
    under: (row) => square(["sky", "area", "area", "forest"][row], 97),
    piece: animalTile,
    nameOf: (text) => ANIMALS[text.toUpperCase()][1],
    heldText: (piece) => ANIMALS[piece].slice(0, 2).join(" "),
  },
  "gardner-chess": {
    ...squares,
    sides: ["White", "Black"],
    last: "squares",
    turns: true,
    upright: true,
    ground: () => [],
    under: (row, column) => square((row + column) % 2 ? "light" : "dark"),
    piece: (text, owner) =>
      owner !== undefined && svg("text", { class: `chessman side-${owner}` }, CHESSMEN[text.toUpperCase()]),
    nameOf: (text) => CHESS_NAMES[text.toUpperCase()],
    choiceText: (move) => `Promote to ${CHESS_NAMES[move.at(-1).toUpperCase()]}`,
  },
};

export function lookOf(view) {
  const own = { points, hexagons }[view.layout] ?? { ...squares, last: "squares" };
  const hasOnlyStones = view.seats <= 2 && view.cells.flat().every((text) => [".", "X", "O"].includes(text));
  const texts = view.cells.flat();
  const ways = new Set(texts.map(linkOf).filter(Boolean).map(String));
  const hasLinks = view.lines.length || ways.size > 1 || (texts.includes("+") && texts.includes(" "));
  return LOOKS[view.style] ?? (hasLinks ? linked : hasOnlyStones ? own : { ...own, sides: squares.sides, piece: squares.piece });
}
