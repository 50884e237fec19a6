// The board: drawing a position, and turning clicks and keys into moves.

import { $, html, percent, refill, signed, svg } from "./dom.js";
import { lookOf } from "./looks.js";

const ARROWS = { ArrowUp: [-1, 0], ArrowDown: [1, 0], ArrowLeft: [0, -1], ArrowRight: [0, 1] };
const ADVISED_MOVES = 10;
const SWIPE_PIXELS = 24;

let shown; // { view, lines, isOpen, turned, onMove, onSlide, onMark }
let picked = null; // the key of the cell or piece in hand that a move starts from
let rivals = []; // moves that the clicks so far leave open, such as promotions
let focused = "0,0";

const keyOf = (place) => (place === null ? null : String(place));

export function showBoard(next) {
  if (next.view !== shown?.view) [picked, rivals] = [null, []];
  shown = next;
  draw();
}

const openMoves = () => (shown.isOpen ? shown.view.moves : []);
const movesTo = (key) =>
  openMoves().filter((move) => keyOf(move.source) === picked && move.targets.map(keyOf).includes(key));
const startsMove = (key) => openMoves().some((move) => keyOf(move.source) === key);

const isMarkable = (key) => Boolean(shown.view.dead) && shown.view.owners.some((cell) => keyOf(cell.slice(0, 2)) === key);

function click(key) {
  if (isMarkable(key)) {
    const [row, column] = key.split(",");
    return shown.onMark(shown.view.column_labels[column] + shown.view.row_labels[row]);
  }
  rivals = movesTo(key);
  if (rivals.length === 1) return shown.onMove(rivals.pop().name);
  if (!rivals.length) picked = key !== picked && startsMove(key) ? key : null;
  draw();
  if (rivals.length) $("choices").firstChild.focus();
}

function press(event, row, column) {
  if (event.key === "Enter" || event.key === " ") {
    click(keyOf([row, column]));
  } else if (event.key === "Escape") {
    click(null);
  } else if (ARROWS[event.key] && !slides()) {
    const [down, right] = ARROWS[event.key].map((step) => (isTurned() ? -step : step));
    $("board").querySelector(`[data-key="${row + down},${column + right}"]`)?.focus();
  } else {
    return;
  }
  event.preventDefault();
}

function follow(event) {
  $("board").querySelector("[tabindex='0']")?.setAttribute("tabindex", -1);
  event.target.setAttribute("tabindex", 0);
  focused = event.target.dataset.key;
}

// Where the moves are directions, the arrow keys and swipes make them.
const slides = () => Boolean(shown) && lookOf(shown.view).slides && !$("play-view").hidden;

addEventListener("keydown", (event) => {
  if (!slides() || !ARROWS[event.key] || event.altKey || event.metaKey || event.target.matches("input, select")) return;
  event.preventDefault();
  shown.onSlide(event.key.replace("Arrow", "").toLowerCase());
});

$("board").addEventListener("pointerdown", (start) => {
  if (!slides()) return;
  $("board").setPointerCapture(start.pointerId); // the cell under the finger may be drawn anew
  $("board").onpointerup = (end) => {
    const [right, down] = [end.clientX - start.clientX, end.clientY - start.clientY];
    const direction = Math.abs(right) > Math.abs(down) ? (right > 0 ? "right" : "left") : down > 0 ? "down" : "up";
    $("board").onpointerup = null;
    if (Math.hypot(right, down) >= SWIPE_PIXELS) shown.onSlide(direction);
  };
});
$("board").addEventListener("focusin", follow);

const isTurned = () => shown.turned && lookOf(shown.view).turns;

function draw() {
  const { view } = shown;
  const [rows, columns] = [view.cells.length, Math.max(0, ...view.cells.map((row) => row.length))];
  const look = lookOf(view);
  const centre = (row, column) =>
    isTurned() ? look.centre(rows - 1 - row, columns - 1 - column) : look.centre(row, column);
  refill($("board"), rows > 0 ? boardPicture(look, centre, rows, columns) : html("pre", { class: "card" }, view.notes.join("\n")));
  const hands = view.hands.map((pieces, side) => hand(look, pieces, side));
  refill($("hand-0"), hands.splice(isTurned() ? 1 : 0, 1).flat());
  refill($("hand-1"), hands.flat());
  showChoices();
}

// A move without a cell has a button, which keeps its place while the move is not legal.
function showChoices() {
  const unplaced = openMoves().filter((move) => !move.targets.length);
  const open = new Map(unplaced.map((move) => [move.action, move.name]));
  const buttons = new Map(rivals.length ? rivals.map((move) => [move.action, move.name]) : [...shown.view.buttons, ...open]);
  // A click is lost if its button is replaced between press and release.
  const names = JSON.stringify([...buttons.values()]);
  if ($("choices").dataset.names !== names) refill($("choices"), [...buttons.values()].map(choice));
  $("choices").dataset.names = names;
  const isUsable = (action) => rivals.length || open.has(action) || (slides() && !shown.view.is_over);
  [...buttons.keys()].forEach((action, index) => ($("choices").children[index].disabled = !isUsable(action)));
}

function boardPicture(look, centre, rows, columns) {
  const { view } = shown;
  const [width, height] = look.centre(rows - 1, columns - 1);
  const size = 14 + 0.022 * Math.max(width, height); // of a label, so that it stays readable on any board
  const reach = (view.layout === "hexagons" ? 78 : 54) + 0.7 * size;
  const longest = Math.max(1, ...view.row_labels.map((text) => text.length));
  const [left, top] = [reach + 0.62 * size * longest, reach + 0.6 * size];
  const label = (text, x, y) => svg("text", { x, y, class: "label", "font-size": size }, text);
  const [firstRow, firstColumn] = isTurned() ? [rows - 1, columns - 1] : [0, 0];
  const owners = new Map(view.owners.map(([row, column, owner]) => [keyOf([row, column]), owner]));
  const [row, column] = focused.split(",");
  if (view.cells[row]?.[column] === undefined) focused = "0,0";
  return svg(
    "svg",
    {
      class: `board ${view.style}`,
      viewBox: `${-left} ${-top} ${width + left + reach} ${height + top + reach}`,
      role: "group",
      "aria-label": "Board. The arrow keys move, and Enter plays.",
    },
    look.ground(rows, columns, view),
    view.column_labels.map((text, column) => label(text, centre(firstRow, column)[0], -reach)),
    view.row_labels.map((text, row) => {
      const [x, y] = centre(row, firstColumn);
      return label(text, x - reach - 0.3 * size * (longest - 1), y);
    }),
    view.cells.flatMap((texts, row) =>
      texts.map((text, column) => cell(look, centre(row, column), row, column, owners.get(keyOf([row, column])))),
    ),
    picked === null && advice(centre),
  );
}

function cell(look, place, row, column, owner) {
  const { view } = shown;
  const [key, text] = [keyOf([row, column]), view.cells[row][column]];
  const arriving = movesTo(key);
  const isDead = view.dead?.map(keyOf).includes(key);
  const isLast = view.made.some((move) => keyOf(move.at) === key);
  const wasLeft = view.made.some((move) => keyOf(move.source) === key);
  const arrivals = view.made.reduce((count, move) => Math.max(0, count + (keyOf(move.at) === key) - (keyOf(move.source) === key)), 0);
  const territory = view.territory?.find((own) => keyOf(own.slice(0, 2)) === key);
  const isHinted = (look.marksLegal || picked) && arriving.some((move) => keyOf(move.at) === key);
  const where = `${view.column_labels[column] || `column ${column + 1}`} ${view.row_labels[row] || `row ${row + 1}`}`;
  const content = owner === undefined ? (text === "." ? "empty" : text) : `${look.sides[owner]} ${look.nameOf?.(text) ?? ""}`;
  const piece = look.piece(text, owner, row, column, arrivals);
  return svg(
    "g",
    {
      transform: `translate(${place})`,
      class: `cell ${arriving.length || startsMove(key) || isMarkable(key) ? "open" : ""} ${key === picked ? "picked" : ""} ${isDead ? "dead" : ""}`,
      role: "button",
      tabindex: key === focused ? 0 : -1,
      "data-key": key,
      "aria-label": `${where}, ${isDead ? "dead " : ""}${content.trim()}${arriving.length ? `, play ${arriving[0].name}` : ""}`,
      onclick: () => click(key),
      onkeydown: (event) => press(event, row, column),
    },
    look.under?.(row, column),
    look.last === "squares" && (isLast || wasLeft) && look.area("recent", row),
    look.area("area", row),
    isTurned() && !look.upright ? svg("g", { transform: "rotate(180)" }, piece) : piece,
    startsMove(key) && (look.isTall ? look.area("movable", row) : svg("rect", { x: -47, y: -47, width: 94, height: 94, rx: 8, class: "movable" })),
    territory && svg("rect", { x: -14, y: -14, width: 28, height: 28, class: `territory side-${territory[2]}` }),
    view.stressed.map(keyOf).includes(key) && svg("circle", { r: 44, class: "stressed" }),
    isLast && !look.last && svg("circle", { r: 11, class: "last" }),
    isHinted && look.isTall && look.area("target", row),
    isHinted && !look.isTall && (owner !== undefined || text === "." || text.trim() === "" ? svg("circle", { r: 12, class: "hint" }) : look.area("movable")),
  );
}

// The analysis's best moves, each with its probability and value. Of several to one cell, the best shows.
function advice(centre) {
  const byName = new Map(shown.view.moves.map((move) => [move.name, move]));
  const advised = (shown.lines ?? [])
    .map((line, rank) => ({ ...line, ...byName.get(line.moves[0]), rank }))
    .filter((line) => line.at && (line.rank === 0 || line.probability >= 0.01))
    .slice(0, ADVISED_MOVES)
    .filter((line, index, all) => all.findIndex((other) => keyOf(other.at) === keyOf(line.at)) === index);
  const arrows = advised
    .filter((line) => Array.isArray(line.source) && keyOf(line.source) !== keyOf(line.at))
    .map((line) => {
      const [[x1, y1], [x2, y2]] = [centre(...line.source), centre(...line.at)];
      const short = 40 / Math.hypot(x2 - x1, y2 - y1); // it stops before the piece that it takes
      const along = (share) => [x1 + (x2 - x1) * share, y1 + (y2 - y1) * share];
      const [[fromX, fromY], [toX, toY]] = [along(0.7 * short), along(1 - 0.8 * short)];
      return svg("line", { x1: fromX, y1: fromY, x2: toX, y2: toY, class: "arrow" });
    });
  const size = shown.view.moves.some((move) => move.source) ? "scale(0.6)" : "";
  const isTaken = (cell) => shown.view.owners.some((owned) => keyOf(owned.slice(0, 2)) === keyOf(cell));
  const placed = (cell) => (isTaken(cell) ? "translate(34,-34) scale(0.45)" : size); // leave the piece in view
  const badges = advised.map((line) =>
    svg(
      "g",
      { transform: `translate(${centre(...line.at)}) ${placed(line.at)}`, class: `advice ${line.rank ? "" : "best"}` },
      svg("circle", { r: 43 }),
      svg("text", { y: -14 }, percent(line.probability)),
      svg("text", { y: 14, "font-size": 22 }, signed(line.value)),
    ),
  );
  return [...arrows, ...badges];
}

function hand(look, pieces, side) {
  const { view } = shown;
  const buttons = pieces.map((piece, index) => {
    const isUsable = side === view.to_move && startsMove(piece);
    const text = look.heldText?.(piece) ?? piece;
    const attributes = { "aria-pressed": isUsable && picked === piece, "data-key": `${side}-${index}` };
    return html("button", { ...attributes, disabled: isUsable ? undefined : "", onclick: () => click(piece) }, text);
  });
  return [`${look.sides[side]} holds${buttons.length ? "" : " nothing"}`, ...buttons];
}

function choice(name) {
  const text = lookOf(shown.view).choiceText?.(name) ?? name;
  const onclick = () => {
    (slides() ? shown.onSlide : shown.onMove)(name);
    $("board").querySelector("[tabindex='0']")?.focus({ preventScroll: true });
  };
  return html("button", { "data-key": name, onclick }, { pass: "Pass", swap: "Swap" }[text] ?? text);
}
