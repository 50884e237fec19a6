// What the page shows of a game: the board, the words around it, the players and the moves.

import { mistakes, showAnalysis } from "./analysis.js";
import { showBoard } from "./board.js";
import { $, fillSelect, html, refill, signed } from "./dom.js";
import { lookOf } from "./looks.js";
import { flip, goTo, goesOn, isAtEnd, isEnded, isOpen, isPersonsTurn, known, lastChoice, mayBranch, people, play, playInTurn, resigner } from "./play.js";
import { PERSON, catalogue, locate, nameOf, playersOf, state } from "./state.js";
import { childrenOf, departure, pathTo } from "./tree.js";

const UNSEEN = "not seen"; // as the server says
const LISTED_MOVES = 150; // before the position, and after it

export function show() {
  const { view, summary, hinted } = known;
  const sides = lookOf(view).sides.slice(0, Math.max(2, view.seats));
  const turned = state.sides[1] === PERSON && state.sides[0] !== PERSON;
  const lines = summary?.lines ?? (hinted && [hinted]);
  showBoard({ view, lines, isOpen: isOpen(), turned, onMove: play, onSlide: playInTurn, onMark: flip });
  $("status").textContent = [...statusParts(sides), hinted && `Try ${hinted.moves[0]}.`].filter(Boolean).join(" ");
  $("notes").textContent = notes(sides).join("\n");
  $("comment").textContent = state.nodes[state.at].comment ?? "";
  $("legal").replaceChildren(...view.moves.map(({ name }) => html("option", { value: name })));
  $("turns").hidden = !view.turns;
  refill($("turns"), (view.turns ?? []).toReversed().map(({ seat, text }) => html("li", {}, html("b", {}, sides[seat]), ` ${text}`)));
  let count = 0;
  const line = pathTo(state.nodes, state.end).map((at) => ({ at, node: state.nodes[at], number: (count += Boolean(state.nodes[at].move)) }));
  showButtons(sides);
  showPlayers(sides);
  showHistory(line);
  showAnalysis(summary, sides, line, goTo, view);
}

function statusParts(sides) {
  const { view } = known;
  const named = (side) => (state.names[side] ? `${sides[side]} (${state.names[side]})` : sides[side]);
  const seen = view.rolled.filter((name) => name !== UNSEEN);
  const rolled = seen.length > 0 && `Chance gave ${seen.join(" ")}.`;
  const score = view.margin.toLocaleString("en");
  const recorded = isAtEnd() && state.result && !departure(state.nodes, state.at) && `Recorded result: ${state.result}`;
  if (view.is_scored) return view.is_over ? [`The final score is ${score}.`] : [rolled, `Score: ${score}.`];
  if (isEnded()) return [verdict(), outcome(named), view.remark, recorded];
  const last = view.made.at(-1);
  const told = [last && !last.at && `Last move: ${last.name}.`, rolled, view.remark];
  if (view.is_chance) return [...told, "Chance is next."];
  if (goesOn()) return [...told, `${sides[view.to_move]} (${nameOf(state.sides[view.to_move])}) is thinking…`];
  return [...told, `${named(view.to_move)} to move.`, !isPersonsTurn() && mayBranch() && "“Go on” lets it play from here.", recorded];
}

function verdict() {
  const winner = resigner() === undefined ? known.view.winner : 1 - resigner();
  return people().length === 1 && winner !== null && (winner === people()[0] ? "You win!" : "You lose.");
}

function outcome(named) {
  const { winner, payoffs, margin } = known.view;
  if (resigner() !== undefined) return `${named(resigner())} resigns.`;
  if (payoffs) return `Payoffs: ${payoffs.map((payoff, side) => `${named(side)} ${signed(payoff)}`).join(", ")}.`;
  if (winner === null) return known.view.seats === 1 ? "The game is over." : "A draw.";
  return `${named(winner)} wins${margin ? ` by ${Math.abs(margin)}` : ""}.`;
}

// They are disabled and never hidden, so that none moves under the pointer.
function showButtons(sides) {
  const { view } = known;
  const isWaiting = !isEnded() && !isPersonsTurn() && !goesOn() && mayBranch();
  const enabled = {
    first: state.at,
    back: state.at,
    forward: state.at !== state.end,
    last: state.at !== state.end,
    undo: lastChoice() && !(view.has_secrets && people().length),
    hint: isOpen() && playersOf(state.game).some((player) => player.analyses),
    pause: isWaiting || (goesOn() && !people().length),
    rematch: isEnded(),
    "hand-over": isPersonsTurn() && !view.moves.length,
    "main-line": departure(state.nodes, state.end),
  };
  for (const [id, isEnabled] of Object.entries(enabled)) $(id).disabled = !isEnabled;
  $("pause").textContent = isWaiting ? "Go on" : "Pause";
  $("hand-over").hidden = !view.has_secrets || people().length < 2;
  $("hand-over").textContent = view.is_covered ? `Show the view of the ${sides[view.to_move].toLowerCase()}` : "Hide my view";
}

// The terminal's notes speak of X and O, so the built-in games have their own.
function notes(sides) {
  const { view } = known;
  const counts = [0, 1].map((side) => `${sides[side]} ${view.owners.filter((cell) => cell[2] === side).length}`);
  const own = {
    own: view.cells.length ? view.notes : [],
    backgammon: view.notes.slice(0, 1).map((text) => text.replace("X", sides[0]).replace("O", sides[1])),
    othello: [counts.join(", ")],
    "dots-and-boxes": [counts.join(", ")],
    go: [`Komi ${state.options.komi}. ${view.dead ? "Faint stones are dead. Click a group to change that." : "Area scoring. Pass when the game is over."}`],
  };
  return [...(own[view.style] ?? []), ...(state.sides.includes("builtin") && view.caveat ? [view.caveat] : [])];
}

function showPlayers(sides) {
  const { view } = known;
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

function showHistory(line) {
  const bad = new Set(mistakes(line).map(({ at }) => at));
  const cursor = line.findIndex(({ at }) => at === state.at);
  const othersOf = ({ at, node }) => childrenOf(state.nodes, node.parent).filter((own) => own !== at);
  const button = (at, number, name, kind) =>
    html("button", { "aria-current": at === state.at, "data-key": at, class: kind, onclick: () => goTo(at) }, name ? `${number}. ${name}` : "set-up");
  const first = Math.max(0, cursor - LISTED_MOVES);
  const items = line.slice(first, cursor + LISTED_MOVES).map((own) => {
    const name = own.node.move && (known.view.history ? (known.view.history[own.number - 1] ?? "…") : own.node.move);
    return html("li", {}, button(own.at, own.number, name, `${bad.has(own.at) ? "mistake" : ""} ${othersOf(own).length ? "fork" : ""}`));
  });
  refill($("history"), items);
  const current = items[cursor - first];
  if (current) $("history").scrollTop = current.offsetTop - $("history").offsetTop - 60;
  const near = line.slice(Math.max(0, cursor), cursor + 2);
  const others = near.flatMap((own) => othersOf(own).map((at) => button(at, own.number, state.nodes[at].move)));
  refill($("others"), others.length > 0 && "Other lines:", others);
  $("lines").hidden = state.nodes.length === line.length + 1;
}
