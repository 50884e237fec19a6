// Loading and saving records.

import { call } from "./api.js";
import { $, html, showError, waiting } from "./dom.js";
import { chosenBoard, newGame, showSetup } from "./setup.js";
import { PERSON, nameOf, request, state } from "./state.js";
import { endFrom, isRoll, pathTo } from "./tree.js";

let collection = null; // the file last loaded

// The file's content decides its game. The form gives only what the file leaves open.
async function load(file, number) {
  const { game, options } = chosenBoard();
  const query = new URLSearchParams({ game, options: Object.entries(options).map((pair) => pair.join("=")), number });
  try {
    const record = await waiting(`Reading ${file.name}…`, call(`records/read?${query}`, file));
    const { nodes, players: names, result } = record;
    const end = endFrom(nodes, 0);
    const rolls = pathTo(nodes, end).map((own) => nodes[own]).filter(isRoll).map(({ move }) => move);
    showSetup(record.game, record.options);
    newGame({ nodes, at: end, end, rolls, names, result, sides: [PERSON, PERSON] });
    collection = file;
    $("number-field").hidden = record.games_in_file === 1;
    Object.assign($("number"), { max: record.games_in_file, value: number, defaultValue: number });
  } catch (error) {
    $("number").value = $("number").defaultValue;
    showError(new Error(`cannot load ${file.name}: ${error.message}`));
  }
}

async function save() {
  const { nodes } = state;
  const players = state.sides.map((side, index) => (state.names[index] || (side === PERSON ? "" : nameOf(side))).slice(0, 200));
  const end = endFrom(nodes, 0);
  try {
    const game = { ...request(end), nodes, players, result: state.result.slice(0, 200), resigned: nodes[end].resigned };
    const { suffix, text } = await waiting("Writing the record…", call("records/write", game));
    const href = URL.createObjectURL(new Blob([text], { type: "application/octet-stream" }));
    html("a", { href, download: state.game.replace(/\W+/g, "-") + suffix }).click();
  } catch (error) {
    showError(error);
  }
}

export function connectFiles() {
  $("load").addEventListener("click", () => $("file").click());
  $("file").addEventListener("change", () => {
    if ($("file").files.length) load($("file").files[0], 1);
    $("file").value = "";
  });
  $("number").addEventListener("change", () => load(collection, $("number").value || 0));
  $("save").addEventListener("click", save);
}
