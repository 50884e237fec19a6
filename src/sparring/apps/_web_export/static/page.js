// The page: one person against the agent in every other seat.

const SEATS = ["first", "second", "third", "fourth", "fifth", "sixth", "seventh", "eighth"];
const COLOURS = ["#c0302a", "#1f62c4", "#18794e", "#8445bc", "#b85c00", "#0b7a85", "#b0307c", "#6b5330"];
const LEAST_PAUSE = 350; // milliseconds, so that a person sees one move after the other
const LOGGED = 12;
const $ = (id) => document.getElementById(id);
const fail = (error) => ($("status").textContent = `This game cannot go on: ${error.message}.`);
addEventListener("error", ({ error }) => fail(error));
const game = await load();

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

// Each step is a position, and the action that was played in it. Luck goes by the step, so Undo rolls alike.
let [steps, luck, picking, rivals, seat] = [[], [], null, [], 0];
const now = () => steps.at(-1).position;
const isYours = (position) => !position.isOver && !position.isChance && position.toMove === seat;
const after = (action) => [...steps.slice(0, -1), { position: now(), action }, { position: now().play(action) }];
const lastTurn = () => steps.slice(0, -1).findLastIndex(({ position }) => isYours(position));

function begin() {
  [luck, seat] = [[], Number($("seat").value)];
  go([{ position: game.start() }]);
}

function go(next) {
  [steps, picking, rivals] = [next, null, []];
  while (now().isChance) steps = after(picked(now().odds(), (luck[steps.length] ??= Math.random())));
  show();
  if (!now().isOver && !isYours(now())) think(steps).catch(fail);
}

async function think(asked) {
  const pause = new Promise((resolve) => setTimeout(resolve, LEAST_PAUSE));
  const [action] = await Promise.all([game.choose(now(), { level: Number($("level").value) }), pause]);
  if (steps === asked) go(after(action));
}

function undo() {
  go([...steps.slice(0, lastTurn()), { position: steps[lastTurn()].position }]);
}

function statusOf(position) {
  const score = game.isScored ? ` The score is ${position.margin.toLocaleString("en")}.` : "";
  if (!position.isOver) return isYours(position) ? `Your move.${score}` : `The ${SEATS[position.toMove]} player is thinking…`;
  if (game.isScored) return `The game is over.${score}`;
  if (game.hasPayoffs) {
    const each = position.payoffs.map((own, its) => `${its === seat ? "you" : SEATS[its]} ${Number(own.toPrecision(3))}`);
    return `The game is over. The payoffs are: ${each.join(", ")}.`;
  }
  const points = game.hasPoints && position.margin ? `, by ${Math.abs(position.margin)}` : "";
  if (position.winner === null) return game.playerCount > 1 ? "A draw." : "The game is over.";
  return position.winner === seat ? `You have won${points}.` : `You have lost: the ${SEATS[position.winner]} player has won${points}.`;
}

function logLine({ position, action }) {
  const who = position.isChance ? "Chance" : position.toMove === seat ? "You" : `The ${SEATS[position.toMove]} player`;
  return `${who}: ${position.isSeenBy(seat) || now().isOver ? position.nameOf(action) : "not seen"}`;
}

function show() {
  const [position, drawing] = [now(), now().drawing(seat)];
  const isDrawn = ([row, column]) => drawing.cells[row]?.[column] !== undefined;
  const moves = (isYours(position) ? position.legalActions() : []).map((action) => {
    const { from, to } = position.clicks(action);
    return { action, from: from && String(from), to: from && !isDrawn(from) ? [] : to.filter(isDrawn).map(String) };
  });
  const focused = document.activeElement?.dataset?.cell;
  $("status").textContent = statusOf(position);
  $("notes").textContent = drawing.notes.join("\n");
  $("log").textContent = steps.slice(-1 - LOGGED, -1).reverse().map(logLine).join("\n");
  $("undo").disabled = lastTurn() < 0;
  showBoard(drawing, moves);
  $("board").querySelector(`[data-cell="${focused}"]`)?.focus();
  $("choices").replaceChildren(...(rivals.length ? rivals : moves.filter((move) => !move.to.length)).map(choice));
}

// Moves to one cell are told apart by what they put there, unless the next position may hold a secret.
function choice({ action, to }) {
  const [row, column] = to[0]?.split(",") ?? [];
  const piece = to.length && !game.hidesInformation && now().play(action).drawing().cells[row]?.[column].text;
  return element("button", { onclick: () => go(after(action)) }, now().nameOf(action) + (piece ? ` (${piece})` : ""));
}

function showBoard({ cells, rowLabels, columnLabels, layout }, moves) {
  const moved = steps.findLast(({ position, action }) => action !== undefined && !position.isChance);
  const before = moved?.position.drawing(seat).cells;
  const movesTo = (key) => moves.filter((move) => move.from === picking && move.to.includes(key));
  const starts = (key) => moves.some((move) => move.from === key);
  const isMostlyOpen = moves.length > cells.flat().length / 4 || moves.some((move) => move.to.length > 2);

  function click(key) {
    rivals = movesTo(key);
    if (rivals.length === 1) return go(after(rivals[0].action));
    if (!rivals.length) picking = key !== picking && starts(key) ? key : null;
    show();
  }

  function cell({ text, owner }, row, column) {
    const key = `${row},${column}`;
    const isOpen = movesTo(key).length > 0 || starts(key);
    const shown = text === "." ? "" : text;
    const button = element("button", { onclick: () => click(key), tabIndex: isOpen ? 0 : -1 }, shown);
    button.dataset.cell = key;
    button.setAttribute("aria-disabled", !isOpen);
    button.setAttribute("aria-label", `${columnLabels[column] ?? column + 1} ${rowLabels[row] ?? row + 1}, ${shown || "empty"}`);
    Object.assign(button.style, { color: COLOURS[owner] ?? "", fontSize: `${Math.min(1.2, 2.4 / [...shown].length)}em` });
    button.classList.toggle("picked", key === picking);
    button.classList.toggle("offered", picking ? movesTo(key).length > 0 : starts(key) || (isOpen && !isMostlyOpen));
    button.classList.toggle("changed", Boolean(before?.[row]?.[column]) && before[row][column].text !== text);
    return button;
  }

  const label = (text = "") => element("span", {}, text);
  const slant = layout === "hexagons" ? 0.5 : 0;
  const rows = cells.map((own, row) => {
    const line = element("div", {}, label(rowLabels[row]), ...own.map((mark, column) => cell(mark, row, column)));
    line.style.marginLeft = `calc(var(--side) * ${slant * row})`;
    return line;
  });
  const heading = cells.length ? [element("div", { className: "labels" }, label(), ...columnLabels.map(label))] : [];
  $("board").className = layout;
  $("board").style.setProperty("--columns", 0.6 + Math.max(0, ...cells.map((own) => own.length)) + slant * cells.length);
  $("board").replaceChildren(...heading, ...rows);
}

document.querySelector("h1").textContent = game.name;
$("seat").append(...SEATS.slice(0, game.playerCount).map((name, value) => element("option", { value }, `move ${name}`)));
$("level").append(...Array.from({ length: game.levelCount }, (_, own) => element("option", { selected: own === 4 }, own + 1)));
for (const id of ["seat", "level"]) $(id).parentElement.hidden = game.playerCount === 1;
$("seat").onchange = () => lastTurn() < 0 && begin(); // in the middle of a game, it waits for the next one
[$("new").onclick, $("undo").onclick] = [begin, undo];
begin();
