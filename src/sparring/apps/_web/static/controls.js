// The forms and buttons beside the board.

import { call } from "./api.js";
import { $, fillSelect, html, showError } from "./dom.js";
import { change, currentView, goTo, hint, isOpen, play, show, undo } from "./play.js";
import { PERSON, catalogue, entryOf, nameOf, peopleIn, playersOf, request, state } from "./state.js";

const UNPLAYED = { steps: [], cursor: 0, paused: false, resigned: null, viewer: null, names: [], result: "", comment: "" };

let collection = null; // the file last loaded

export const titleOf = (game) => entryOf(game)?.title ?? game;
export const defaultsOf = (game) => entryOf(game).options;

function optionField(name, value, isSwitch, words) {
  if (isSwitch) return html("input", { name, type: "checkbox", role: "switch", checked: String(value) === "true" ? "" : undefined });
  const field = words
    ? html("select", { name }, words.map((word) => html("option", {}, word)))
    : html("input", { name, type: "number", step: "any", required: "" });
  field.value = value;
  return field;
}

const valueOf = (field) => (field.type === "checkbox" ? String(field.checked) : field.value);

export function showSetup(game, options) {
  fillSelect($("game"), catalogue.games.map(({ name }) => [name, titleOf(name)]), game);
  const fields = Object.entries(defaultsOf(game)).map(([name, usual]) => {
    const field = optionField(name, options[name] ?? usual, typeof usual === "boolean", entryOf(game).choices[name]);
    if (entryOf(game).rectangular.includes(name)) Object.assign(field, { type: "text", title: "Such as 9, or 9x7", value: options[name] ?? usual });
    return html("label", {}, name[0].toUpperCase() + name.slice(1), field);
  });
  $("options").replaceChildren(...fields);
}

const chosenBoard = () => ({
  game: $("game").value,
  options: Object.fromEntries([...$("options").querySelectorAll("[name]")].map((field) => [field.name, valueOf(field)])),
});

// Another game gets its best opponent in the place of the last game's.
export function newGame(changes = {}) {
  const board = { ...chosenBoard(), ...changes };
  const best = playersOf(board.game)[0].name;
  const isAlone = entryOf(board.game).seats === 1;
  const kept = board.game === state.game ? state.sides : isAlone ? [PERSON] : state.sides.map((side) => (side === PERSON ? side : best));
  $("number-field").hidden = true;
  return change({ ...UNPLAYED, sides: kept.length > 1 ? kept : [...kept, best], ...board });
}

// The game that a file is of: by SGF's number for it, or else the chosen one if it can be.
async function gameOfFile(file) {
  const [chosen, suffix] = [entryOf($("game").value), file.name.toLowerCase().split(".").at(-1)];
  const beginning = await file.slice(0, 10_000).text();
  const number = Number(/GM\s*\[\s*(\d+)/.exec(beginning)?.[1] ?? (chosen.sgf_number || 1));
  const format = { ggf: "pgn", obf: "pgn" }[suffix] ?? suffix;
  const fitting = catalogue.games.filter((game) => game.record_format === format && (format !== "sgf" || game.sgf_number === number));
  return (fitting.includes(chosen) && format === suffix ? chosen : (fitting[0] ?? chosen)).name;
}

async function load(number) {
  const board = await gameOfFile(collection);
  if (board !== $("game").value) showSetup(board, {});
  const options = Object.entries(chosenBoard().options).map((pair) => pair.join("="));
  try {
    const record = await call(`records/read?${new URLSearchParams({ game: board, options, number })}`, collection);
    const { steps, players: names, result, comment } = record;
    showSetup(board, record.options);
    newGame({ steps, cursor: steps.length, names, result, comment, sides: [PERSON, PERSON] });
    $("number-field").hidden = record.games_in_file === 1;
    Object.assign($("number"), { max: record.games_in_file, value: number });
  } catch (error) {
    showError(new Error(`cannot load ${collection.name}: ${error.message}`));
  }
}

async function save() {
  const players = state.sides.map((side, index) => (state.names[index] || (side === PERSON ? "" : nameOf(side))).slice(0, 200));
  try {
    const game = { ...request(state.steps.length), players, result: state.result.slice(0, 200) };
    Object.assign(game, { comment: state.comment, resigned: state.resigned });
    const { suffix, text } = await call("records/write", game);
    const href = URL.createObjectURL(new Blob([text], { type: "application/octet-stream" }));
    html("a", { href, download: state.game.replace(/\W+/g, "-") + suffix }).click();
  } catch (error) {
    showError(error);
  }
}

function playTyped() {
  if (!isOpen()) return showError(new Error("It is not your turn."));
  const typed = $("move").value.trim();
  const move = currentView().moves.find(({ name }) => name.toLowerCase() === typed.toLowerCase());
  if (!move) return showError(new Error(`“${typed}” is not a legal move here.`));
  $("move").value = "";
  play(move.name);
}

export function connectControls() {
  const on = (id, kind, action) =>
    $(id).addEventListener(kind, (event) => {
      if (kind === "submit") event.preventDefault();
      action(event.target.value);
    });
  on("game", "change", (game) => showSetup(game, game === state.game ? state.options : {}));
  on("setup", "submit", () => newGame());
  on("typed", "submit", playTyped);
  on("first", "click", () => goTo(0));
  on("back", "click", () => goTo(state.cursor - 1));
  on("forward", "click", () => goTo(state.cursor + 1));
  on("last", "click", () => goTo(state.steps.length));
  on("undo", "click", undo);
  on("pause", "click", () => change({ paused: !state.paused }));
  on("hint", "click", hint);
  on("level", "change", (level) => change({ level }));
  on("advanced", "toggle", () => currentView() && show());
  on("strength", "change", (strength) => change({ strength }));
  on("analyst", "change", (analyst) => change({ analyst }));
  on("seats", "change", () => {
    const sides = state.sides.map((side, seat) => $(`player-${seat}`)?.value ?? side);
    // Whoever changed seats would know both sides' secrets, so that begins a new game.
    const isReseated = currentView().has_secrets && String(peopleIn({ ...state, sides })) !== String(peopleIn(state));
    change({ sides, paused: false, ...(isReseated ? UNPLAYED : {}) });
  });
  on("hand-over", "click", () => change({ viewer: currentView().is_covered ? currentView().to_move : null }));
  on("load", "click", () => $("file").click());
  on("file", "change", () => {
    [collection] = $("file").files;
    if (collection) load(1);
    $("file").value = "";
  });
  on("number", "change", load);
  on("save", "click", save);
}
