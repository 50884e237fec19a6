// The game and its positions. sparring.d.mts describes them.

const packed = globalThis.sparringOpponent; // read now, since another game's file may take the name
const [TO_MOVE, IS_OVER, WINNER, IS_CHANCE] = [0, 1, 2, 3];
const MOST_SIMULATIONS = 10_000_000;
const MOST_NOTED = 32; // numbers in a field that is shown under the board

async function unpacked(text) {
  const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

function searchInWorker(data) {
  const serve = (start) => {
    let engine;
    onmessage = async ({ data: { data, request }, ports: [port] }) => {
      engine ??= start(data);
      try {
        port.postMessage({ result: (await engine).search(request) });
      } catch (error) {
        port.postMessage({ error });
      }
    };
  };
  let worker;
  return (request) =>
    new Promise((resolve, reject) => {
      const [isFirst, { port1, port2 }] = [!worker, new MessageChannel()];
      worker ??= new Worker(URL.createObjectURL(new Blob([`(${serve})(${startEngine})`], { type: "text/javascript" })));
      worker.onerror = () => reject(new Error("the browser has not started the worker that searches"));
      port1.onmessage = ({ data: { result, error } }) => (port1.close(), error ? reject(error) : resolve(result));
      worker.postMessage({ request, data: isFirst ? data : null }, [port2]);
    });
}

function picked(weights, fraction) {
  let rest = fraction * weights.reduce((sum, weight) => sum + weight, 0);
  const index = weights.findIndex((weight) => (rest -= weight) < 0);
  return index < 0 ? weights.findLastIndex(Boolean) : index;
}

function budgetOf({ level, seconds, simulations, temperature }, levels) {
  const [best, given] = [levels.at(-1), [level, seconds, simulations].filter((own) => own !== undefined)];
  const isWithin = (number, lowest, highest) => typeof number === "number" && number >= lowest && number <= highest;
  if (given.length > 1) throw new RangeError("give one of level, seconds and simulations");
  if (level !== undefined && !levels[level - 1]) throw new RangeError(`a level is from 1 to ${levels.length}`);
  if (seconds !== undefined && !isWithin(seconds, 0.001, 86_400)) throw new RangeError("seconds are from 0.001 to 86,400");
  if (simulations !== undefined && !(Number.isInteger(simulations) && isWithin(simulations, 0, MOST_SIMULATIONS))) {
    throw new RangeError("simulations are a whole number from 0 to 10,000,000");
  }
  if (temperature !== undefined && !isWithin(temperature, 0, 1000)) throw new RangeError("a temperature is from 0 to 1000");
  const usual = levels[level - 1] ?? best;
  const wanted = simulations ?? (seconds ? 2 ** 50 : usual.simulations);
  // With secrets there is no search, whatever the budget.
  return { simulations: best.simulations && wanted, seconds: seconds ?? Infinity, temperature: temperature ?? usual.temperature };
}

export async function load() {
  const [text, module, memory] = await Promise.all(packed.map(unpacked));
  const { looks, ...description } = JSON.parse(new TextDecoder().decode(text));
  const data = { description, module, memory };
  const { rules, search: searchHere, ARRAYS } = await startEngine(data);
  const search = globalThis.document ? searchInWorker(data) : searchHere;
  const states = new WeakMap();

  function stateOf(position) {
    if (!states.has(position)) throw new TypeError("that is no position of this game");
    return states.get(position);
  }

  function call(position, rule) {
    rules.state.set(stateOf(position));
    return rule();
  }

  const readerOf = (position) => (type, offset) => {
    const value = new ARRAYS[type](stateOf(position).buffer, offset, 1)[0];
    return typeof value === "bigint" && Number.isSafeInteger(Number(value)) ? Number(value) : value;
  };

  function fieldOf(read, { type, shape: [length, ...shape], offset }) {
    if (length === undefined) return type === "bool" ? Boolean(read(type, offset)) : read(type, offset);
    const step = shape.reduce((size, side) => size * side, ARRAYS[type].BYTES_PER_ELEMENT);
    return Array.from({ length }, (_, index) => fieldOf(read, { type, shape, offset: offset + index * step }));
  }

  function scoreOf(position, rule, seat) {
    rules.seat[0] = BigInt(seat);
    call(position, rule);
    return rules.score[0] + 0;
  }

  function plainDrawing(position, view, seat) {
    const isSecret = rules.hidesInformation && seat !== undefined && !position.isOver;
    if (isSecret && (seat !== position.toMove || position.isChance)) {
      return { cells: [], notes: ["The position is shown at your turn."] };
    }
    const drawn = new Set(view.cells?.marks.flatMap(([, readings]) => readings.map(([field]) => field)));
    const notes = Object.entries(isSecret ? {} : position.fields)
      .map(([name, own]) => [name, [own].flat(Infinity)])
      .filter(([name, own]) => !drawn.has(name) && own.length <= MOST_NOTED && rules.fields[name].type !== "uint64")
      .map(([name, own]) => `${name}: ${own.join(" ")}`);
    if (!isSecret && (view.cells || position.isChance)) return { cells: [], notes };
    call(position, rules.observe);
    const planes = planesDrawing(rules.planes, rules.planesShape);
    return { cells: planes.cells, notes: [...planes.notes, ...notes] };
  }

  class Position {
    constructor(state) {
      states.set(this, state.slice());
      this.toMove = state[TO_MOVE];
      this.isOver = Boolean(state[IS_OVER]);
      this.winner = state[WINNER] < rules.playerCount ? state[WINNER] : null;
      this.isChance = Boolean(state[IS_CHANCE]) && !this.isOver;
      Object.freeze(this);
    }

    get fields() {
      return Object.fromEntries(Object.entries(rules.fields).map(([name, own]) => [name, fieldOf(readerOf(this), own)]));
    }

    get payoffs() {
      return Array.from({ length: rules.playerCount }, (_, seat) => scoreOf(this, rules.payoff, seat));
    }

    get margin() {
      return scoreOf(this, rules.margin, this.toMove);
    }

    legalActions() {
      call(this, rules.fillMask);
      return [...rules.mask.keys()].filter((action) => rules.mask[action]);
    }

    odds() {
      rules.odds.fill(0);
      call(this, rules.fillOdds);
      return [...rules.odds];
    }

    play(action) {
      rules.action[0] = Number.isSafeInteger(action) ? BigInt(action) : -1n;
      if (call(this, rules.step) >= 0) throw new RangeError(this.isOver ? "the game is over" : `${action} is not legal here`);
      return new Position(rules.state);
    }

    roll(random = Math.random) {
      let position = this;
      while (position.isChance) position = position.play(picked(position.odds(), random()));
      return position;
    }

    clicks(action) {
      const [, from, to] = looks.moves[this.toMove][action];
      return structuredClone({ from, to });
    }

    nameOf(action) {
      if (this.isChance) return looks.outcomes[action] ?? String(action + 1);
      const [[name, from, to], view] = [looks.moves[this.toMove][action], looks.views.at(-1)];
      const label = ([row, column]) => `${view.column[column] ?? String.fromCharCode(97 + column)}${view.row[row] ?? row + 1}`;
      return name ?? (to.length === 1 ? (from ? [from, ...to] : to).map(label).join("") : String(action + 1));
    }

    isSeenBy(seat) {
      if (!rules.hidesInformation || (seat === this.toMove && !this.isChance)) return true;
      const { sees } = looks.views[seat];
      return sees !== null && marksOf(sees, readerOf(this))[0][0] === true;
    }

    drawing(seat) {
      const view = (!this.isOver && rules.hidesInformation && looks.views[seat]) || looks.views.at(-1);
      return drawingOf(view, readerOf(this), () => plainDrawing(this, view, seat));
    }
  }

  async function analyze(position, { random = Math.random, ...options } = {}) {
    const [state, { temperature, ...budget }] = [stateOf(position), budgetOf(options, description.levels)];
    if (position.isOver || position.isChance) throw new RangeError(position.isOver ? "the game is over" : "chance is next; roll first");
    const result = await search({ state, ...budget, scoresEveryMove: temperature > 0, seed: Math.floor(random() * 2 ** 53) });
    const most = Math.max(...result.policy);
    const tempered = result.policy.map((share) => (share / most) ** (1 / temperature));
    return temperature ? { ...result, action: picked(tempered, random()) } : result;
  }

  const { name, spec, playerCount, actionCount, hidesInformation, hasPayoffs, hasPoints, isScored } = rules;
  return Object.freeze({
    ...{ name, spec, playerCount, actionCount, hidesInformation, hasPayoffs, hasPoints, isScored },
    levelCount: description.levels.length,
    start: () => new Position(rules.start),
    analyze,
    choose: async (position, options) => (await analyze(position, options)).action,
  });
}
