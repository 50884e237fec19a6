// The course of a game: who moves next, and what the page shows of it.

import { extendGraph, showAnalysis, worstMoves } from "./analysis.js";
import { call, search } from "./api.js";
import { showBoard } from "./board.js";
import { $, fillSelect, html, refill, showError, signed } from "./dom.js";
import { lookOf } from "./looks.js";
import { PERSON, catalogue, locate, moveQuestion, nameOf, peopleIn, playersOf, question, request, state, store } from "./state.js";

const WATCHING_MILLISECONDS = 250; // the least time for a move, so that a person can follow
const SLOW_MILLISECONDS = 1500;
const UNSEEN = "not seen"; // as the server says

let view = null;
let summary = null;
let hinted = null; // the line that a hint gave
let pending = null; // changes that the server has not yet accepted
let round = 0; // answers that belong to an earlier one are dropped

export const currentView = () => view;
const hasPerson = () => peopleIn(state).some((seat) => seat < view.seats);
const isAtEnd = () => state.cursor === state.steps.length;
const isEnded = () => view.is_over || (isAtEnd() && state.resigned !== null);
const isChance = () => view.is_chance;
const isAgentsTurn = () => !isEnded() && !isChance() && state.sides[view.to_move] !== PERSON;
const agentMoves = () => isAgentsTurn() && isAtEnd() && !state.paused;
export const isOpen = () => Boolean(view) && !isEnded() && !agentMoves() && view.moves.length > 0 && (isAtEnd() || !view.has_secrets);
const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

// Applies a change, unless the server refuses the game that it leads to; then plays and analyses on.
export async function change(changes) {
  const own = ++round;
  const isWanted = () => own === round;
  pending = { ...pending, ...("cursor" in changes ? { flipped: [] } : {}), ...changes };
  const next = { ...state, ...pending };
  next.cursor = Math.max(0, Math.min(next.steps.length, next.cursor));
  pause(SLOW_MILLISECONDS).then(() => {
    if (isWanted() && pending) $("status").textContent = "Compiling the rules for this board. Only its first use waits…";
  });
  try {
    const answer = await call("position", request(next.cursor, next));
    if (!isWanted()) return;
    [view, summary, hinted, pending] = [answer, null, null, null];
    Object.assign(state, next, { isOver: view.is_over });
    showError(null);
    mendPlayers();
    store();
    show();
    if (isChance()) await (isAtEnd() ? roll(isWanted) : null);
    else await (agentMoves() ? letAgentMove(isWanted) : analyse(isWanted));
  } catch (error) {
    if (!isWanted()) return;
    pending = null;
    state.paused = true;
    showError(error);
    if (view) show();
  }
}

// A player of another game, or of an earlier server, gives way to the first that fits.
// An option may set the number of seats, and further ones go to the opponent.
function mendPlayers() {
  const fitting = playersOf(state.game);
  const opponent = state.sides.find((side) => side !== PERSON) ?? PERSON;
  const sides = Array.from({ length: Math.max(2, view.seats) }, (_, seat) => state.sides[seat] ?? opponent);
  state.sides = sides.map((side) => (side === PERSON || locate(side) ? side : fitting[0].name));
  if (state.analyst && !locate(state.analyst)) state.analyst = fitting.find((player) => player.analyses)?.name ?? "";
}

async function roll(isWanted) {
  if (view.seats > 1 && !view.has_secrets) await pause(WATCHING_MILLISECONDS);
  const step = view.has_secrets ? await call("roll", request()) : { move: drawOutcome() };
  if (isWanted()) change({ steps: [...state.steps, step], cursor: state.cursor + 1 });
}

function drawOutcome() {
  let left = Math.random();
  return (view.outcomes.find(([, probability]) => (left -= probability) < 0) ?? view.outcomes.at(-1))[0];
}

async function letAgentMove(isWanted) {
  const asked = search("move", moveQuestion(state.sides[view.to_move]), isWanted);
  const [{ move }] = await Promise.all([asked, pause(WATCHING_MILLISECONDS)]);
  if (!isWanted()) return;
  if (view.has_secrets || view.moves.some(({ name }) => name === move)) play(move);
  else change({ resigned: view.to_move });
}

async function analyse(isWanted) {
  if (!state.analyst) return;
  if (view.moves.length) {
    const answer = await search("analysis", question(state.analyst), isWanted);
    if (!isWanted()) return;
    summary = answer;
    show();
  }
  await extendGraph(isWanted, show);
}

export function play(move) {
  if (pending) return;
  const isStudy = state.sides.every((side) => side === PERSON); // an agent answers only at the game's end
  const isRecorded = isStudy && state.steps[state.cursor]?.move === move;
  const steps = isRecorded ? state.steps : [...state.steps.slice(0, state.cursor), { move }];
  change({ steps, cursor: state.cursor + 1, paused: false, ...(isRecorded ? {} : { resigned: null, result: "" }) });
}

export async function hint() {
  const own = round;
  const isWanted = () => own === round;
  let failure = null;
  // An agent may not know the board's options, and then the next player advises.
  for (const adviser of playersOf(state.game).filter((player) => player.analyses)) {
    try {
      const answer = await search("analysis", question(adviser.name), isWanted);
      if (!isWanted()) return;
      [hinted] = answer.lines;
      return show();
    } catch (error) {
      failure ??= error;
    }
    if (!isWanted()) return;
  }
  showError(failure);
}

const mark = (vertex) => change({ flipped: [...state.flipped, vertex] });

export const goTo = (cursor) => change({ cursor });

// Back to the person's last turn; between two agents, one move.
export async function undo() {
  if (!view || pending?.game) return;
  round++;
  let cursor = state.cursor - 1;
  try {
    while (cursor > 0 && state.steps[cursor - 1].move) {
      const { to_move, is_chance } = await call("position", request(cursor));
      if (!is_chance && (state.sides[to_move] === PERSON || !hasPerson())) break;
      cursor--;
    }
  } catch (error) {
    return showError(error);
  }
  const paused = !hasPerson();
  change({ steps: state.steps.slice(0, cursor), cursor, resigned: null, result: "", paused });
}

function statusText(sides) {
  const named = (side) => (state.names[side] ? `${sides[side]} (${state.names[side]})` : sides[side]);
  const seen = view.rolled.filter((name) => name !== UNSEEN);
  const rolled = seen.length ? `Chance gave ${seen.join(" ")}. ` : "";
  if (view.is_scored) return view.is_over ? `The final score is ${view.margin.toLocaleString("en")}.` : `${rolled}Score: ${view.margin.toLocaleString("en")}.`;
  if (isChance()) return "Chance is next.";
  if (view.is_over && view.payoffs) return `Payoffs: ${view.payoffs.map((payoff, side) => `${named(side)} ${signed(payoff)}`).join(", ")}.`;
  if (view.is_over) {
    const margin = view.margin ? ` by ${Math.abs(view.margin)}` : "";
    return view.winner === null ? "A draw." : `${named(view.winner)} wins${margin}.`;
  }
  if (isEnded()) return `${named(state.resigned)} resigns.`;
  const passed = (view.last && !view.last.at ? `Last move: ${view.last.name}. ` : "") + rolled;
  if (agentMoves()) return `${passed}${sides[view.to_move]} (${nameOf(state.sides[view.to_move])}) is thinking…`;
  return `${passed}${named(view.to_move)} to move.${isAtEnd() && state.result ? ` Recorded result: ${state.result}` : ""}`;
}

export function show() {
  const sides = lookOf(view).sides.slice(0, Math.max(2, view.seats));
  const turned = state.sides[1] === PERSON && state.sides[0] !== PERSON;
  showBoard({ view, lines: summary?.lines ?? (hinted && [hinted]), isOpen: isOpen(), turned, onMove: play, onMark: mark });
  $("status").textContent = statusText(sides) + (hinted ? ` Try ${hinted.moves[0]}.` : "");
  $("hint").disabled = !isOpen() || !playersOf(state.game).some((player) => player.analyses);
  $("notes").textContent = notes(sides).join("\n");
  $("comment").textContent = state.steps[state.cursor - 1]?.comment || (state.cursor ? "" : state.comment);
  $("legal").replaceChildren(...view.moves.map(({ name }) => html("option", { value: name })));
  for (const id of ["first", "back"]) $(id).disabled = !state.cursor;
  for (const id of ["forward", "last"]) $(id).disabled = isAtEnd();
  // Whoever took a move back would keep what it had shown them.
  $("undo").disabled = !state.steps[state.cursor - 1]?.move || (view.has_secrets && hasPerson());
  $("hand-over").hidden = !(view.has_secrets && !isEnded() && !isChance() && !isAgentsTurn() && !view.moves.length);
  $("hand-over").textContent = view.is_covered ? `Show the view of the ${sides[view.to_move].toLowerCase()}` : "Hide my view";
  $("pause").hidden = isEnded() || !(state.paused ? isAgentsTurn() : !hasPerson());
  $("pause").textContent = state.paused ? "Go on" : "Pause";
  let count = 0;
  const numbers = state.steps.map((step) => (count += Boolean(step.move)));
  showPlayers(sides);
  showHistory(numbers);
  showAnalysis(summary, sides, numbers, goTo, view);
}

// The terminal's notes speak of X and O, so the built-in games have their own.
function notes(sides) {
  const counts = [0, 1].map((side) => `${sides[side]} ${view.owners.filter((cell) => cell[2] === side).length}`);
  const own = {
    own: view.notes,
    backgammon: view.notes.slice(0, 1).map((text) => text.replace("X", sides[0]).replace("O", sides[1])),
    othello: [counts.join(", ")],
    "dots-and-boxes": [counts.join(", ")],
    go: [`Komi ${state.options.komi}. ${view.dead ? "Faint stones are dead. Click a group to change that." : "Area scoring. Pass when the game is over."}`],
  };
  return own[view.style] ?? [];
}

function showPlayers(sides) {
  const isShown = (player, rank) => $("advanced").open || !player.is_advanced || rank === 0 || player.name === state.analyst;
  const fitting = playersOf(state.game).filter(isShown);
  const choices = (players, ...more) => [...new Set([...more, ...players.map(({ name }) => name)])].map((name) => [name, nameOf(name)]);
  const seats = sides.slice(0, view.seats);
  if ($("seats").children.length !== seats.length) {
    $("seats").replaceChildren(...seats.map((_, side) => html("label", {}, html("span", { id: `side-${side}` }), html("select", { id: `player-${side}` }))));
  }
  seats.forEach((name, side) => {
    $(`side-${side}`).textContent = view.seats === 1 ? "Player" : name;
    fillSelect($(`player-${side}`), choices(fitting, PERSON, ...state.sides), state.sides[side]);
  });
  fillSelect($("analyst"), [["", "Off"], ...choices(fitting.filter((player) => player.analyses))], state.analyst);
  $("strength").value = state.strength;
  $("level").value = state.level;
  $("level").disabled = Boolean(state.strength) || !state.sides.some((side) => catalogue.players[locate(side)?.player]?.is_agent);
}

function showHistory(numbers) {
  const worst = new Set((view.is_duel ? worstMoves() : []).map(({ index }) => index));
  const items = state.steps.map((step, index) => {
    const attributes = { "aria-current": index + 1 === state.cursor, "data-key": index, onclick: () => goTo(index + 1) };
    const name = view.history ? (view.history[index] ?? "…") : step.move;
    const text = step.move ? `${numbers[index]}. ${name}` : "set-up";
    return html("li", {}, html("button", { ...attributes, class: worst.has(index) ? "mistake" : undefined }, text));
  });
  refill($("history"), items);
  const current = items[state.cursor - 1];
  if (current) $("history").scrollTop = current.offsetTop - $("history").offsetTop - 60;
}
