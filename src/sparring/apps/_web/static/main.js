// Starting the page.

import { call } from "./api.js";
import { connectControls, newGame, showSetup } from "./controls.js";
import { $, showError } from "./dom.js";
import { change } from "./play.js";
import { watchRuns } from "./runs.js";
import { PERSON, catalogue, playersOf, restore, state } from "./state.js";

function showView() {
  const name = location.hash === "#runs" ? "runs" : "play";
  for (const link of document.querySelectorAll("nav a")) {
    link.setAttribute("aria-current", link.hash === `#${name}`);
    $(`${link.hash.slice(1)}-view`).hidden = link.hash !== `#${name}`;
  }
}

addEventListener("hashchange", showView);
showView();
try {
  Object.assign(catalogue, await call("catalogue"));
  const [stored, game] = [restore(), catalogue.games[0].name];
  Object.assign(state, { sides: [PERSON, playersOf(game)[0].name], level: "5", strength: "", flipped: [], analyst: "" });
  connectControls();
  watchRuns();
  if (stored) {
    showSetup(stored.game, stored.options);
    change(stored);
  } else {
    showSetup(game, {});
    newGame();
  }
} catch (error) {
  showError(error);
}
