// The analysis panel: the position's best moves, and the value over the whole game.

import { search } from "./api.js";
import { chart } from "./chart.js";
import { $, html, percent, refill, signed } from "./dom.js";
import { catalogue, question, state } from "./state.js";

const MISTAKE = 0.2; // as in `sparring analyze --record`
const WORST_MOVES = 3;

let values = []; // for the first player, after each number of steps
let valued = { judge: "", moves: [] };

// Drops the values that no longer belong to the game or to the analyst.
function align() {
  const judge = JSON.stringify([state.game, state.options, state.analyst, state.strength]);
  const moves = state.steps.map((step) => `${step.move} ${step.stones} ${step.diagram}`);
  const parting = moves.findIndex((move, index) => move !== valued.moves[index]);
  values = judge === valued.judge ? values.slice(0, 1 + (parting < 0 ? moves.length : parting)) : [];
  valued = { judge, moves };
}

export async function extendGraph(isWanted, onProgress) {
  align();
  while (isWanted() && values.length <= state.steps.length) {
    const count = Math.min(catalogue.max_values, state.steps.length + 1 - values.length);
    const ends = Array.from({ length: count }, (_, index) => values.length + index);
    const more = await search("values", { ...question(state.analyst, ends.at(-1)), ends }, isWanted);
    if (!isWanted()) return;
    for (const own of more) values.push(own.value === null ? { value: values.at(-1)?.value ?? 0 } : own); // before a roll
    onProgress();
  }
}

// The steps that lost their player the most, as { index, loss, best }.
export function worstMoves() {
  align();
  const losses = values.slice(1).map((after, index) => {
    const [before, step] = [values[index], state.steps[index]];
    const loss = (before.value - after.value) * ((step.player ?? before.to_move) ? -1 : 1);
    return { index, best: before.best, loss: step.move && before.best && step.move !== before.best ? loss : 0 };
  });
  const mistakes = state.analyst ? losses.filter(({ loss }) => loss >= MISTAKE) : [];
  return mistakes.sort((one, other) => other.loss - one.loss).slice(0, WORST_MOVES);
}

// With a payoff for each player, each one's curve goes through their own turns.
function curves(view, sides) {
  const plain = [[-1, "-1"], [0, "0"], [1, "1"]];
  const series = [values.map(({ value }, index) => [index, value])];
  if (view.is_duel) return { title: `The value for ${sides[0]} over the game`, series, yTicks: [[-1, sides[1].split(" ")[0]], [0, "even"], [1, sides[0].split(" ")[0]]] };
  if (view.is_scored) return { title: "The score still to come, on the analyst's scale", series, yTicks: plain };
  const ownTurns = (seat) => values.flatMap(({ value, to_move, payoffs }, index) => (payoffs ? [[index, payoffs[seat]]] : to_move === seat ? [[index, value]] : []));
  return { title: "Each player's value over the game", series: sides.slice(0, view.seats).map((_, seat) => ownTurns(seat)), yTicks: plain };
}

export function showAnalysis(summary, sides, numbers, goTo, view) {
  $("analysis").hidden = !state.analyst;
  const worst = view.is_duel ? worstMoves() : [];
  const legend = view.is_duel || view.seats === 1 ? [] : sides.map((name, seat) => html("span", { class: `series-${seat}` }, `${name} `));
  const graph = chart({
    ...curves(view, sides),
    xEnd: Math.max(10, state.steps.length),
    wholeX: true,
    marks: worst.map(({ index }) => [index + 1, values[index + 1].value]),
    cursor: state.cursor,
    onPick: (x) => goTo(Math.round(x)),
  });
  refill($("graph"), graph, legend);
  const links = worst.map(({ index, loss, best }) => {
    const text = `${numbers[index]}. ${state.steps[index].move} (${signed(-loss)})`;
    return html("button", { class: "mistake", title: `Better is ${best}`, "data-key": index, onclick: () => goTo(index) }, text);
  });
  refill($("worst"), links.length > 0 && "Worst moves:", links);
  $("line").textContent = summary ? `Main line (${signed(summary.lines[0].value)}): ${summary.lines[0].moves.join(" ")}` : "";
  const rows = (summary?.lines ?? []).slice(0, 5).map((line) => {
    const cells = [line.moves[0], percent(line.probability), signed(line.value), line.visits.toLocaleString("en")];
    return html("tr", {}, cells.map((text) => html("td", {}, text)));
  });
  refill($("candidates"), rows);
}
