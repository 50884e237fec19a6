// Calls the compiled rules, network and search. A worker gets this function as text, so it uses nothing outside.
async function startEngine({ description, module, memory }) {
  const ARRAYS = {
    bool: Uint8Array, int8: Int8Array, uint8: Uint8Array, int16: Int16Array, uint16: Uint16Array,
    int32: Int32Array, uint32: Uint32Array, int64: BigInt64Array, uint64: BigUint64Array,
    float32: Float32Array, float64: Float64Array,
  };
  let [deadline, stoppedAt] = [Infinity, 0];
  const clock = () => Math.max(-1e6, (performance.now() - deadline) / 1000);
  const env = { clock, no_answer: () => 0n, rule_stopped: (_, place) => ((stoppedAt = Number(place)), 0n) };
  for (const name of Object.getOwnPropertyNames(Math)) env[name] = env[`${name}f`] = Math[name];
  const { exports } = (await WebAssembly.instantiate(module, { env })).instance;
  let read = 0;
  for (const [address, size] of description.blocks) {
    new Uint8Array(exports.memory.buffer).set(memory.subarray(read, (read += size)), address);
  }
  exports.start();

  const checked = (kernel) => (count) => {
    const result = kernel(count);
    if (!Number.isNaN(result)) return result;
    const line = rules.own.lines[stoppedAt];
    throw new Error(line ? `the rules cannot go on without Python at their line ${line}` : "the rules have failed");
  };
  function bound(part) {
    if (part === null || typeof part !== "object") return part;
    if (Array.isArray(part)) return part.map(bound);
    if (part.$call) return checked(exports[part.$call]);
    if (!("$array" in part)) return Object.fromEntries(Object.entries(part).map(([key, own]) => [key, bound(own)]));
    return Object.assign(new ARRAYS[part.type](exports.memory.buffer, part.$array, part.length), { stride: part.stride });
  }
  const { rules, network, puct, alphabeta } = bound(description);
  const actions = rules.actionCount;

  function output(head, row, index) {
    let sum = 0;
    for (const { results, places } of head) {
      for (let term = index * places.stride; term < (index + 1) * places.stride; term++) {
        if (places[term] >= 0) sum += results[row * results.stride + places[term]];
      }
    }
    return sum;
  }

  // It follows Sparring's `as_evaluator`. Action values come after the logits, if there is room for them.
  function readHeads(row, legal, logits, values, images = null) {
    const { heads, q, boundedQ } = network;
    const shared = output(heads.dueling ?? [], row, 0);
    const worths = heads.action_values && new Float32Array(actions);
    for (let action = 0; action < actions; action++) {
      if (!legal[action]) continue;
      const turned = images ? images[action] : action;
      const sum = worths ? output(heads.action_values, row, turned) + shared : 0;
      const raw = boundedQ && worths ? Math.tanh(sum) : sum;
      logits[action] = heads.policy ? output(heads.policy, row, turned) : raw / q.temperature;
      if (worths) worths[action] = Math.max(-1, Math.min(1, raw / q.scale));
    }
    if (logits.length > actions) logits.set(worths, actions);
    if (heads.value) values.forEach((_, place) => (values[place] = Math.tanh(output(heads.value, row, place))));
    else values[0] = softmax(logits, legal).reduce((sum, share, action) => sum + share * worths[action], 0);
  }

  function normalised(weights) {
    const total = weights.reduce((sum, weight) => sum + weight, 0);
    return weights.map((weight) => weight / total);
  }

  function softmax(logits, legal) {
    const highest = legal.reduce((most, isLegal, action) => (isLegal ? Math.max(most, logits[action]) : most), -Infinity);
    return normalised(Array.from(legal, (isLegal, action) => (isLegal ? Math.exp(logits[action] - highest) : 0)));
  }

  function byNetwork(state) {
    const [logits, values] = [new Float32Array(actions), new Float32Array(1)];
    rules.state.set(state);
    rules.fillMask();
    rules.observe();
    network.planes.set(rules.planes);
    for (const call of network.calls) call(1);
    readHeads(0, rules.mask, logits, values);
    const policy = softmax(logits, rules.mask);
    return { action: policy.indexOf(Math.max(...policy)), policy, value: values[0], simulations: 0 };
  }

  const rowsOf = (array) =>
    Array.from({ length: array.length / array.stride }, (_, row) => array.subarray(row * array.stride, (row + 1) * array.stride));
  const byRow = (part, ...names) => part && Object.fromEntries(names.map((name) => [name, rowsOf(part[name])]));
  const leaves = byRow(puct?.leaves, "planes", "legal", "logits", "values");
  const turns = byRow(puct?.symmetries, "planes", "images");

  // Each leaf is seen under the symmetry that its hash picks.
  function turnLeaves(rows) {
    puct.symmetries.choose(rows);
    for (let row = 0; row < rows; row++) {
      const [planes, sources] = [leaves.planes[row], turns.planes[puct.symmetries.chosen[row]]];
      rules.planes.set(planes);
      for (let index = 0; index < planes.length; index++) planes[index] = rules.planes[sources[index]];
    }
  }

  function evaluateLeaves(rows) {
    if (turns) turnLeaves(rows);
    for (const call of rows ? network.calls : []) call(rows);
    for (let row = 0; row < rows; row++) {
      const logits = leaves.logits[row];
      readHeads(row, leaves.legal[row], logits, leaves.values[row], turns && turns.images[puct.symmetries.chosen[row]]);
      for (let action = 0; puct.policyTemperature !== 1 && action < actions; action++) logits[action] /= puct.policyTemperature;
    }
  }

  function byTree(state, simulations, seed) {
    const { root, budget } = puct;
    const atOnce = Math.max(1, Math.min(leaves.legal.length, Math.floor(simulations / 50)));
    [budget[0], puct.seed[0]] = [BigInt(Math.min(simulations, puct.mostSimulations)), BigInt(seed)];
    puct.state.set(state);
    evaluateLeaves(puct.plant());
    puct.deliver();
    for (let rows; (rows = puct.gather(atOnce)) >= 0; ) {
      evaluateLeaves(rows);
      if (clock() > 0) budget[0] = 0n;
    }
    root.visits.fill(0);
    root.playable.fill(0);
    root.action_values.fill(-2);
    root.read();
    const columns = [...root.playable.keys()].filter((column) => root.playable[column]);
    const visits = columns.map((column) => (root.proven[0] ? 1 : root.visits[column]));
    const shares = normalised(visits.some(Boolean) ? visits : columns.map((column) => root.priors[column]));
    const merit = (column) => root.action_values[column] + 1e-6 * root.priors[column];
    const most = Math.max(...shares);
    const best = columns.filter((_, at) => shares[at] === most).reduce((one, other) => (merit(other) > merit(one) ? other : one));
    const policy = Array(actions).fill(0);
    columns.forEach((column, at) => (policy[root.actions[column]] = shares[at]));
    const done = root.visits.reduce((sum, own) => sum + own, 0);
    return { action: Number(root.actions[best]), policy, value: root.values[0], simulations: done };
  }

  function byAlphaBeta(state, simulations, seconds, scoresEveryMove) {
    const { status, choice, moves, entries, scoreUnit } = alphabeta;
    const expected = Math.min(simulations, seconds * alphabeta.evaluationsASecond, 2 ** 30);
    status.table_mask[0] = BigInt(Math.max(entries[0], Math.min(entries[1], 2 ** (32 - Math.clz32(expected / 2)))) - 1);
    [status.scores_every_move[0], alphabeta.budget[0]] = [scoresEveryMove, BigInt(Math.max(1, simulations))];
    alphabeta.state.set(state);
    alphabeta.run();
    const [logits, scored] = [new Float64Array(actions), new Uint8Array(actions)];
    for (let index = 0; index < (scoresEveryMove ? status.root_move_count[0] : 1); index++) {
      const [action, score] = [moves.action, moves.score].map((own) => own[index * own.stride]);
      [scored[action], logits[action]] = [1, Math.tanh(score / scoreUnit) * alphabeta.logitsPerValue];
    }
    const [action, score, done] = [choice.actions, choice.scores, choice.evaluations].map((own) => Number(own[0]));
    return { action, policy: softmax(logits, scored), value: Math.tanh(score / scoreUnit), simulations: done };
  }

  function search({ state, simulations, seconds, scoresEveryMove, seed }) {
    deadline = performance.now() + 1000 * seconds;
    if (!simulations && network) return byNetwork(state);
    return puct ? byTree(state, simulations, seed) : byAlphaBeta(state, simulations, seconds, scoresEveryMove);
  }
  return { rules, search, ARRAYS };
}
