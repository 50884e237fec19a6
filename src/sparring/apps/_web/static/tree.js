// A game with its side lines: a list of nodes, each with the number of its `parent`. The first is the start.
// A node's first child is its main line. Neither a list nor a node is ever changed, so they can be keys.

const indexes = new WeakMap();

export function childrenOf(nodes, number) {
  if (!indexes.has(nodes)) indexes.set(nodes, Map.groupBy(nodes.keys(), (own) => nodes[own].parent));
  return indexes.get(nodes).get(number) ?? [];
}

// The nodes that lead to this one, without the start.
export function pathTo(nodes, number) {
  const path = [];
  for (let own = number; own > 0; own = nodes[own].parent) path.push(own);
  return path.reverse();
}

export function endFrom(nodes, number) {
  let end = number;
  while (childrenOf(nodes, end).length) [end] = childrenOf(nodes, end);
  return end;
}

// The first node on the way to this one that is off the main line, if any.
export const departure = (nodes, number) => pathTo(nodes, number).find((own) => childrenOf(nodes, nodes[own].parent)[0] !== own);

export const isRoll = (node) => Boolean(node.move) && (node.seat ?? null) === null;

// The board goes to a node, and keeps its line if the node is on it.
export const reached = ({ nodes, end }, at) => ({ at, end: !at || pathTo(nodes, end).includes(at) ? end : endFrom(nodes, at) });

export function afterMove(game, move, seat) {
  const { nodes, at } = game;
  const known = childrenOf(nodes, at).find((own) => nodes[own].move === move);
  if (known) return reached(game, known);
  return { nodes: [...nodes, { parent: at, move, seat, isNew: true }], at: nodes.length, end: nodes.length };
}

export const marked = ({ nodes, at }, marks) => ({ nodes: nodes.with(at, { ...nodes[at], ...marks }) });

// Back to before a move. What follows it is dropped only if that is one line, and was played here.
export function takenBack(game, number) {
  const { nodes } = game;
  const path = pathTo(nodes, endFrom(nodes, number));
  const dropped = new Set(path.slice(path.indexOf(number)));
  const at = nodes[number].parent;
  if ([...dropped].some((own) => !nodes[own].isNew || childrenOf(nodes, own).length > 1)) return reached(game, at);
  const places = new Map([...nodes.keys()].filter((own) => !dropped.has(own)).map((own, place) => [own, place]));
  const moved = (node) => ((places.get(node.parent) ?? -1) === node.parent ? node : { ...node, parent: places.get(node.parent) });
  const kept = [...places.keys()].map((own) => moved(nodes[own]));
  return { nodes: kept, at, end: endFrom(kept, at) };
}
