// The forms and buttons beside the board.

import { $, showError } from "./dom.js";
import { backToMainLine, change, goBy, goesOn, hint, isOpen, known, play, undo } from "./play.js";
import { newGame, showSetup } from "./setup.js";
import { peopleIn, state, unplayed } from "./state.js";

function playTyped() {
  if (!isOpen()) return showError(new Error("It is not your turn."));
  const typed = $("move").value.trim();
  const move = known.view.moves.find(({ name }) => name.toLowerCase() === typed.toLowerCase());
  if (!move) return showError(new Error(`“${typed}” is not a legal move here.`));
  $("move").value = "";
  play(move.name);
}

function changeSeats() {
  const sides = state.sides.map((side, seat) => $(`player-${seat}`)?.value ?? side);
  const people = peopleIn({ sides }).filter((seat) => seat < known.view.seats);
  // Whoever changed seats would know both sides' secrets, so that begins a new game.
  const isReseated = known.view.has_secrets && String(peopleIn({ sides })) !== String(peopleIn(state));
  // A person who changes sides is without a seat for a moment, and the computer must not play both.
  change({ sides, ...(isReseated ? unplayed() : {}), paused: !people.length && known.view.seats > 1 });
}

function rematch() {
  const { game, options, sides } = state;
  showSetup(game, options);
  newGame(known.view.seats > 1 ? { sides: [sides.at(-1), ...sides.slice(0, -1)] } : {});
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
  on("first", "click", () => goBy(-Infinity));
  on("back", "click", () => goBy(-1));
  on("forward", "click", () => goBy(1));
  on("last", "click", () => goBy(Infinity));
  on("main-line", "click", backToMainLine);
  on("undo", "click", undo);
  on("pause", "click", () => change({ paused: goesOn(), isLive: true }));
  on("hint", "click", hint);
  on("rematch", "click", rematch);
  on("level", "change", (level) => change({ level }));
  on("advanced", "toggle", () => known.view && known.show());
  on("strength", "change", (strength) => change({ strength }));
  on("analyst", "change", (analyst) => change({ analyst }));
  on("seats", "change", changeSeats);
  on("hand-over", "click", () => change({ viewer: known.view.is_covered ? known.view.to_move : null }));
  on("error", "click", () => showError(null));
}
