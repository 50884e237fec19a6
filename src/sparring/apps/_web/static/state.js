// The game in this tab. It is stored soon after every change, so a reload loses nothing.

import { pathTo } from "./tree.js";

const KEY = "sparring-game-2";
const STORING_MILLISECONDS = 200;

export const PERSON = "person";
const PLAIN_NAMES = new Map([[PERSON, "You"], ["builtin", "Computer"]]);
const TOP_LEVEL = 10;
export const catalogue = {}; // the server's games and players

// `nodes` is the game's tree. The board shows the node `at`, on the line that stops at `end`.
// The computer moves and the dice roll at a line's end, or wherever a move has just been made: then it `isLive`.
// `rolls` has the game's rolls in order, so that a move that is taken back meets the same luck again.
// Where a game has secrets, the server seals the moves that people do not make, and `viewer` is the one who looks.
// A side or the analyst is a player's name, with "#ITERATION" after it for a run's checkpoint.
export const state = {};

// The stored game is one that this server lacks. It is kept until a move is made in another.
let isStranded = false;

// This tab's game; in a new tab, the last one that was left unfinished.
export function restore() {
  try {
    const [own, last] = [sessionStorage, localStorage].map((storage) => JSON.parse(storage.getItem(KEY)));
    const stored = own ?? (last?.nodes.length > 1 && !last.isOver ? last : null);
    isStranded = Boolean(stored) && !catalogue.games.some(({ name }) => name === stored.game);
    return isStranded ? null : stored;
  } catch {
    return null;
  }
}

// The players, the board and the analysis stay.
export const unplayed = () => ({ nodes: [{ parent: -1 }], at: 0, end: 0, rolls: [], isLive: true, paused: false, viewer: null, names: [], result: "" });

let storing = null;

export function storeSoon() {
  storing ??= setTimeout(store, STORING_MILLISECONDS);
}

addEventListener("pagehide", () => storing && store());

function store() {
  storing = null;
  if (state.nodes.length > 1) isStranded = false;
  if (isStranded) return;
  try {
    for (const storage of [sessionStorage, localStorage]) storage.setItem(KEY, JSON.stringify(state));
  } catch {
    // The browser keeps nothing for this page; play goes on.
  }
}

export const entryOf = (game) => catalogue.games.find(({ name }) => name === game);

// The seats that people have. The server drops those that the game lacks.
export const peopleIn = (board) => [...board.sides.keys()].filter((seat) => board.sides[seat] === PERSON);

export const playersOf = (game) => catalogue.players.filter((player) => player.games.includes(game));

// The fields of a request that name this player, or null if the server has no such one for the game.
export function locate(choice) {
  const [, name, iteration] = /^(.*?)(?:#(\d+))?$/s.exec(choice ?? "");
  const player = catalogue.players.findIndex((other) => other.name === name && other.games.includes(state.game));
  return player < 0 ? null : { player, iteration: iteration ? Number(iteration) : null };
}

export const nameOf = (choice) => PLAIN_NAMES.get(choice) ?? choice.replace(/#(\d+)$/, " at iteration $1");

export function request(at = state.at, board = state) {
  const options = Object.fromEntries(Object.entries(board.options).map(([key, value]) => [key, String(value)]));
  const steps = pathTo(board.nodes, at).map((own) => board.nodes[own]).map(({ move, player, stones, diagram }) => ({ move, player, stones, diagram }));
  return { game: board.game, options, steps, flipped: board.nodes[at].flipped, people: peopleIn(board), viewer: board.viewer };
}

export const question = (choice, at) => ({ ...request(at), ...locate(choice), simulations: Number(state.strength) || null });

// The level is the opponent's alone: hints and analyses are at full strength.
export function moveQuestion(choice) {
  const level = Number(state.level);
  return { ...question(choice), level: state.strength || level === TOP_LEVEL ? null : level };
}
