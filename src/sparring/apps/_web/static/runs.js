// The runs view: live curves, and a way to play each checkpoint.

import { call } from "./api.js";
import { chart } from "./chart.js";
import { $, fillSelect, html, refill } from "./dom.js";
import { newGame, showSetup, titleOf } from "./setup.js";
import { PERSON, catalogue } from "./state.js";

const POLL_MILLISECONDS = 2000;

export function watchRuns() {
  const cards = catalogue.players.flatMap((player, number) => (player.is_run ? [card(player, number)] : []));
  const advice = html("p", { class: "card" }, "No run was named at the start. To watch one: sparring serve runs/connect4");
  refill($("runs-view"), cards.length ? cards : advice);
}

function card(player, number) {
  const [summary, charts, legend, checkpoint] = [html("p"), html("div", { class: "charts" }), html("p"), html("select")];
  const playButton = (game) => {
    const onclick = () => {
      showSetup(game, player.boards[game] ?? {});
      newGame({ sides: [PERSON, player.name + checkpoint.value] });
      location.hash = "#play";
    };
    return html("button", { class: "primary", onclick }, `Play ${titleOf(game)}`);
  };
  async function update() {
    if ($("runs-view").hidden || document.hidden) return;
    try {
      const run = await call(`runs/${number}`);
      summary.textContent = summaryText(run);
      refill(charts, curves(run));
      const games = Object.keys(run.curves.loss).filter(Boolean);
      refill(legend, games.map((game, index) => html("span", { class: `series-${index % 4}` }, `━ ${game}  `)));
      const kept = run.checkpoints.map(({ iteration, minutes }) => [`#${iteration}`, `Iteration ${iteration}, ${minutes.toFixed(1)} min`]);
      if (document.activeElement !== checkpoint) {
        const chosen = kept.some(([value]) => value === checkpoint.value) ? checkpoint.value : "";
        fillSelect(checkpoint, [["", "The latest"], ...kept.reverse()], chosen);
      }
    } catch (error) {
      summary.textContent = error.message;
    }
  }
  setInterval(update, POLL_MILLISECONDS);
  addEventListener("hashchange", update);
  update();
  const playing = html("div", { class: "row" }, html("label", {}, "Checkpoint", checkpoint), player.games.map(playButton));
  return html("section", { class: "card" }, html("h2", {}, player.name), summary, charts, legend, playing);
}

function summaryText({ method, latest }) {
  if (!latest) return `${method}: waiting for the first iteration`;
  const [iteration, games] = [latest.iteration, latest.games].map((count) => count.toLocaleString("en"));
  const minutes = (latest.seconds / 60).toFixed(1);
  const progress = latest.progress === 1 ? "finished" : `${Math.round(100 * latest.progress)}% of its budget`;
  return `${method}: ${iteration} iterations and ${games} games in ${minutes} minutes, ${progress}`;
}

function curves(run) {
  const games = Object.keys(run.curves.loss).filter(Boolean);
  const seriesOf = (byGame) => (games.length && !byGame[""] ? games.map((game) => byGame[game] ?? []) : [Object.values(byGame).flat()]);
  const levels = Object.values(run.curves.strength).flat().map(([, level]) => level);
  const [low, high] = [Math.floor(Math.min(0, ...levels)), Math.ceil(Math.max(2, ...levels))];
  const yTicks = Array.from({ length: high - low + 1 }, (_, index) => [low + index, run.rungs[low + index] ?? ""]);
  const xEnd = Math.max(0.1, (run.latest?.seconds ?? 0) / 60);
  return [
    Object.keys(run.curves.score).length
      ? { title: "Mean score", series: seriesOf(run.curves.score), fromZero: true }
      : { title: "Strength (▲ at least, ▼ at most)", series: seriesOf(run.curves.strength), yTicks },
    { title: "Loss", series: seriesOf(run.curves.loss) },
    { title: "Evaluations a second", series: seriesOf(run.curves.speed), fromZero: true },
  ].map((own) => html("div", {}, html("h3", {}, `${own.title}, by minute`), chart({ ...own, xEnd })));
}
