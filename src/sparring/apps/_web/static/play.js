// The course of a game: who moves next, and what a person's wishes do to it.

import { extendGraph } from "./analysis.js";
import { call, search } from "./api.js";
import { showError, waiting } from "./dom.js";
import { PERSON, locate, moveQuestion, peopleIn, playersOf, question, request, state, storeSoon } from "./state.js";
import { afterMove, childrenOf, departure, endFrom, isRoll, marked, pathTo, reached, takenBack } from "./tree.js";

const WATCHING_MILLISECONDS = 250; // the least time for a move, so that a person can follow
const MOST_QUEUED = 32;

// What the server has said of the position: its `view`, an analysis's `summary`, and a line that was `hinted`.
export const known = { view: null, summary: null, hinted: null, show: () => {} };

let pending = null; // changes that the server has not yet accepted
let queued = []; // moves that were asked for faster than they are made
let round = 0; // answers that belong to an earlier one are dropped

const latest = () => ({ ...state, ...pending });
const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

export const people = () => peopleIn(state).filter((seat) => seat < known.view.seats);
export const isAtEnd = () => !childrenOf(state.nodes, state.at).length;
export const resigner = () => state.nodes[state.at].resigned;
export const isEnded = () => known.view.is_over || resigner() !== undefined;
export const isPersonsTurn = () => !isEnded() && !known.view.is_chance && state.sides[known.view.to_move] === PERSON;
export const mayBranch = () => isAtEnd() || !known.view.has_secrets; // whoever went back would keep what they had seen
export const isOpen = () => Boolean(known.view) && isPersonsTurn() && known.view.moves.length > 0 && mayBranch();
export const goesOn = () => !isEnded() && !isPersonsTurn() && !state.paused && (isAtEnd() || state.isLive);

// Applies a change, unless the server refuses the game that it leads to; then plays and analyses on.
export async function change(changes) {
  const own = ++round;
  const isWanted = () => own === round;
  pending = { ...pending, ...changes };
  const next = latest();
  try {
    const view = await waiting("Compiling the rules for this board. Only its first use waits…", call("position", request(next.at, next)));
    if (!isWanted()) return;
    pending = null;
    Object.assign(known, { view, summary: null, hinted: null });
    Object.assign(state, next, { isOver: view.is_over });
    showError(null);
    mendPlayers();
    storeSoon();
    known.show();
    if (goesOn()) return await (view.is_chance ? roll(isWanted) : letAgentMove(isWanted));
    playQueued();
    if (isWanted()) await analyse(isWanted);
  } catch (error) {
    if (!isWanted()) return;
    [pending, queued, state.paused] = [null, [], true];
    showError(error);
    if (known.view) known.show();
  }
}

// A player of another game, or of an earlier server, gives way to the first that fits.
// An option may set the number of seats, and further ones go to the opponent.
function mendPlayers() {
  const fitting = playersOf(state.game);
  const opponent = state.sides.find((side) => side !== PERSON) ?? PERSON;
  const sides = Array.from({ length: Math.max(2, known.view.seats) }, (_, seat) => state.sides[seat] ?? opponent);
  state.sides = sides.map((side) => (side === PERSON || locate(side) ? side : fitting[0].name));
  if (state.analyst && !locate(state.analyst)) state.analyst = fitting.find((player) => player.analyses)?.name ?? "";
}

async function roll(isWanted) {
  const { view } = known;
  if (view.seats > 1 && !view.has_secrets) await pause(WATCHING_MILLISECONDS);
  if (view.has_secrets) {
    const { move } = await call("roll", request());
    return isWanted() && step(move, null);
  }
  const count = pathTo(state.nodes, state.at).filter((own) => isRoll(state.nodes[own])).length;
  const earlier = state.nodes[childrenOf(state.nodes, state.at)[0]]?.move ?? state.rolls[count];
  const move = view.outcomes.some(([name]) => name === earlier) ? earlier : drawOutcome(view.outcomes);
  if (isWanted()) step(move, null, { rolls: state.rolls.toSpliced(count, 1, move) });
}

function drawOutcome(outcomes) {
  let left = Math.random();
  return (outcomes.find(([, probability]) => (left -= probability) < 0) ?? outcomes.at(-1))[0];
}

async function letAgentMove(isWanted) {
  const { view } = known;
  const asked = search("move", moveQuestion(state.sides[view.to_move]), isWanted);
  const wait = "The computer is thinking. Its first move in a game also compiles its search…";
  const [{ move }] = await Promise.all([waiting(wait, asked), pause(WATCHING_MILLISECONDS)]);
  if (!isWanted()) return;
  if (view.has_secrets || view.moves.some(({ name }) => name === move)) play(move);
  else change(marked(state, { resigned: view.to_move }));
}

async function analyse(isWanted) {
  if (!state.analyst) return;
  if (known.view.moves.length) {
    const answer = await waiting("Analysing this position…", search("analysis", question(state.analyst), isWanted));
    if (!isWanted()) return;
    known.summary = answer;
    known.show();
  }
  await extendGraph(isWanted, known.show);
}

// A record's result is that of its main line, and does not hold once that goes on.
function step(move, seat, more = {}) {
  const result = state.at === endFrom(state.nodes, 0) ? "" : state.result;
  change({ ...afterMove(state, move, seat), isLive: true, paused: false, result, ...more });
}

export function play(move) {
  if (!pending) step(move, known.view.to_move);
}

// For a game whose moves have the same names in every position.
export function playInTurn(move) {
  if (state.sides[0] === PERSON && queued.length < MOST_QUEUED) queued.push(move);
  if (!pending && !goesOn()) playQueued();
}

function playQueued() {
  const first = isOpen() ? queued.findIndex((move) => known.view.moves.some(({ name }) => name === move)) : -1;
  const [move, ...later] = first < 0 ? [] : queued.slice(first);
  queued = later;
  if (move) play(move);
}

export async function hint() {
  const own = round;
  const isWanted = () => own === round;
  let failure = null;
  // An agent may not know the board's options, and then the next player advises.
  for (const adviser of playersOf(state.game).filter((player) => player.analyses)) {
    try {
      const answer = await waiting("Looking for a hint…", search("analysis", question(adviser.name), isWanted));
      if (!isWanted()) return;
      [known.hinted] = answer.lines;
      return known.show();
    } catch (error) {
      failure ??= error;
    }
    if (!isWanted()) return;
  }
  showError(failure);
}

export const flip = (vertex) => change(marked(latest(), { flipped: [...(latest().nodes[state.at].flipped ?? []), vertex] }));

export function goTo(at) {
  queued = [];
  change({ ...reached(latest(), at), isLive: false });
}

// By so many steps along the line.
export function goBy(count) {
  const { nodes, at, end } = latest();
  const line = [0, ...pathTo(nodes, end)];
  goTo(line[Math.max(0, Math.min(line.length - 1, line.indexOf(at) + count))]);
}

export function backToMainLine() {
  const { nodes, end } = latest();
  const [at] = childrenOf(nodes, nodes[departure(nodes, end) ?? 0].parent);
  change({ at, end: endFrom(nodes, at), isLive: false });
}

// The person's last move; between agents, anyone's.
export function lastChoice() {
  const { nodes, at, sides } = latest();
  const isChoice = (node) => node.move && !isRoll(node) && (sides[node.seat] === PERSON || !people().length);
  return pathTo(nodes, at).findLast((own) => isChoice(nodes[own]));
}

export function undo() {
  queued = [];
  if (lastChoice()) change({ ...takenBack(latest(), lastChoice()), isLive: false, paused: !people().length });
}
