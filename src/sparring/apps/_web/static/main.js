// Starting the page.

import { call } from "./api.js";
import { connectControls } from "./controls.js";
import { $, showError } from "./dom.js";
import { connectFiles } from "./files.js";
import { show } from "./panels.js";
import { change, known } from "./play.js";
import { watchRuns } from "./runs.js";
import { newGame, showSetup } from "./setup.js";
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
  Object.assign(state, { sides: [PERSON, playersOf(game)[0].name], level: "5", strength: "", analyst: "" });
  known.show = show;
  connectControls();
  connectFiles();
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
