// The analysis panel: the position's best moves, and the value over the whole game.

import { search } from "./api.js";
import { chart } from "./chart.js";
import { $, html, percent, refill, signed } from "./dom.js";
import { catalogue, question, state } from "./state.js";
import { pathTo } from "./tree.js";

const MISTAKE = 0.2; // as in `sparring analyze --record`
const [LISTED_MISTAKES, LISTED_MOVES] = [10, 5];

let judged = { judge: "", byNode: new WeakMap() };

// What the present analyst has said of each node.
function findings() {
  const judge = JSON.stringify([state.game, state.options, state.analyst, state.strength]);
  if (judge !== judged.judge) judged = { judge, byNode: new WeakMap() };
  return judged.byNode;
}

export async function extendGraph(isWanted, onProgress) {
  const line = [0, ...pathTo(state.nodes, state.end)];
  while (isWanted()) {
    const ends = [...line.keys()].filter((end) => !findings().has(state.nodes[line[end]])).slice(0, catalogue.max_values);
    if (!ends.length) return;
    const more = await search("values", { ...question(state.analyst, line[ends.at(-1)]), ends }, isWanted);
    if (!isWanted()) return;
    more.forEach((own, index) => findings().set(state.nodes[line[ends[index]]], own));
    onProgress();
  }
}

// As in `sparring analyze`, the next position's search judges a move where it can.
function lossOf(node) {
  const [before, after] = [state.nodes[node.parent], node].map((own) => findings().get(own));
  if (!before?.best || !after || !node.move || node.move === before.best) return 0;
  if (before.losses && !(before.is_duel && after.best)) return before.losses[node.move] ?? 0;
  return (before.value - after.value) * (node.seat ? -1 : 1);
}

// The line's moves that lost much, the worst first.
export function mistakes(line) {
  const losses = state.analyst ? line.map((own, index) => ({ ...own, index, loss: lossOf(own.node) })) : [];
  return losses.filter(({ loss }) => loss >= MISTAKE).sort((one, other) => other.loss - one.loss);
}

// With a payoff for each player, each one's curve goes through their own turns.
function curves(view, sides, values) {
  const plain = [[-1, "-1"], [0, "0"], [1, "1"]];
  const series = [values.flatMap((own, index) => ((own?.value ?? null) === null ? [] : [[index, own.value]]))];
  if (view.is_duel) return { title: `The value for ${sides[0]} over the game`, series, yTicks: [[-1, sides[1].split(" ")[0]], [0, "even"], [1, sides[0].split(" ")[0]]] };
  if (view.is_scored) return { title: "The outlook, on the analyst's scale", series, yTicks: plain };
  const ownTurns = (seat) => values.flatMap((own, index) => (own?.payoffs ? [[index, own.payoffs[seat]]] : own?.to_move === seat ? [[index, own.value]] : []));
  return { title: "Each player's value over the game", series: sides.slice(0, view.seats).map((_, seat) => ownTurns(seat)), yTicks: plain };
}

export function showAnalysis(summary, sides, line, goTo, view) {
  $("analysis").hidden = !state.analyst;
  if (!state.analyst) return;
  const places = [0, ...line.map(({ at }) => at)];
  const [values, cursor, worst] = [places.map((at) => findings().get(state.nodes[at])), places.indexOf(state.at), mistakes(line)];
  const legend = view.is_duel || view.seats === 1 ? [] : sides.map((name, seat) => html("span", { class: `series-${seat}` }, `${name} `));
  const graph = chart({
    ...curves(view, sides, values),
    xEnd: Math.max(10, line.length),
    wholeX: true,
    marks: worst.map(({ index }) => [index, values[index].value]),
    cursor,
    onPick: (x) => goTo(places[Math.max(0, Math.min(line.length, Math.round(x)))]),
  });
  refill($("graph"), graph, legend);
  const [done, found] = [values.filter(Boolean).length, `${worst.length || "no"} mistake${worst.length === 1 ? "" : "s"}`];
  $("progress").textContent = done < values.length ? `Analysing: ${done} of ${values.length} positions…` : `The analysis is done, and found ${found}.`;
  const links = worst.slice(0, LISTED_MISTAKES).map(({ index, node, number, loss }) => {
    const text = `${number}. ${node.move} (${signed(-loss)}), better ${values[index].best}`;
    return html("button", { class: "mistake", "data-key": index, onclick: () => goTo(node.parent) }, text);
  });
  refill($("worst"), links);
  $("line").textContent = summary ? `Main line (${signed(summary.lines[0].value)}): ${summary.lines[0].moves.join(" ")}` : "";
  showCandidates(summary?.lines ?? [], line[cursor]?.node.move);
}

function showCandidates(lines, played) {
  const listed = lines.filter((line, rank) => rank < LISTED_MOVES || line.moves[0] === played);
  const rows = listed.map(({ moves: [move], probability, value, visits }) => {
    const cells = [move === played ? `${move} (played)` : move, percent(probability), signed(value), visits.toLocaleString("en")];
    return html("tr", { class: move === played ? "played" : undefined }, cells.map((text) => html("td", {}, text)));
  });
  refill($("candidates"), rows);
}
