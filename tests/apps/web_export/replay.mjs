// Plays these actions, and says what the module makes of each position. It runs in Node and in a page.
export async function replay(game, { actions, budgets }) {
  let position = game.start();
  const seen = [];
  for (const action of [...actions, null]) {
    const { toMove, isOver, isChance, winner, payoffs } = position;
    const fields = JSON.parse(JSON.stringify(position.fields, (_, own) => (typeof own === "bigint" ? String(own) : own)));
    const [legal, odds, drawing, searches] = [position.legalActions(), position.odds(), position.drawing(toMove), []];
    for (const budget of legal.length ? budgets : []) searches.push(await game.analyze(position, { ...budget, temperature: 0 }));
    const names = legal.map((own) => position.nameOf(own));
    seen.push({ toMove, isOver, isChance, winner, payoffs, fields, legal, odds, drawing, names, searches });
    if (action !== null) position = position.play(action);
  }
  return seen;
}
