// The form that chooses a game and its options.

import { $, fillSelect, html } from "./dom.js";
import { change } from "./play.js";
import { PERSON, catalogue, entryOf, playersOf, state, unplayed } from "./state.js";

export const titleOf = (game) => entryOf(game)?.title ?? game;
const defaultsOf = (game) => entryOf(game).options;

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

export const chosenBoard = () => ({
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
  return change({ ...unplayed(), sides: kept.length > 1 ? kept : [...kept, best], ...board });
}
