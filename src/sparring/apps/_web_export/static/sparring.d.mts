export type Cell = [row: number, column: number];
export type Field = number | bigint | boolean | Field[];

export interface Drawing {
  /** Rows from the top. "." is an empty cell. */
  cells: { text: string; owner: number | null }[][];
  rowLabels: string[];
  columnLabels: string[];
  layout: "squares" | "points" | "hexagons";
  notes: string[];
}

/** It never changes. Seats and actions count from 0, as in the rules. */
export interface Position {
  readonly toMove: number;
  readonly isOver: boolean;
  /** It is null in a draw, and until the game is over. */
  readonly winner: number | null;
  readonly isChance: boolean;
  /** The rules' own, secrets too. A whole number is a bigint only if a number cannot hold it. */
  readonly fields: Record<string, Field>;
  /** Each seat's result, in -1..1. */
  readonly payoffs: number[];
  /** The lead in points of the player to move. In a game for one, the score. */
  readonly margin: number;
  /** There are none when the game is over, or chance is next. */
  legalActions(): number[];
  /** The probability of each outcome. All are 0 unless chance is next. */
  odds(): number[];
  /** It takes an action, or an outcome if chance is next. An illegal one throws. */
  play(action: number): Position;
  /** The position once chance has had its turn. */
  roll(random?: () => number): Position;
  nameOf(action: number): string;
  /** A person makes the move by a click on `from`, if there is one, and then on any of `to`. */
  clicks(action: number): { from: Cell | null; to: Cell[] };
  /** Whether that seat sees the move or outcome that is made next. */
  isSeenBy(seat: number): boolean;
  /** As that seat sees it. With no seat, it shows all. */
  drawing(seat?: number): Drawing;
}

/** At most one of the first three. With none, it plays at its top level. */
export interface Options {
  level?: number;
  seconds?: number;
  simulations?: number;
  /** Above 0, it draws its move from the policy. */
  temperature?: number;
  /** It gives numbers from 0 up to 1. A seeded one makes a choice repeat. */
  random?: () => number;
}

export interface Analysis {
  action: number;
  /** For the player to move, in -1..1. */
  value: number;
  /** A probability for each action. */
  policy: number[];
  simulations: number;
}

export interface Game {
  readonly name: string;
  /** The name with all its options. */
  readonly spec: string;
  readonly playerCount: number;
  readonly actionCount: number;
  readonly levelCount: number;
  readonly hidesInformation: boolean;
  readonly hasPayoffs: boolean;
  readonly hasPoints: boolean;
  /** Whether one player plays for a score. */
  readonly isScored: boolean;
  start(): Position;
  /** In a page it thinks in a worker. */
  choose(position: Position, options?: Options): Promise<number>;
  analyze(position: Position, options?: Options): Promise<Analysis>;
}

export function load(): Promise<Game>;
