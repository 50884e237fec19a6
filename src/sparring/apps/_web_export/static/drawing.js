// What a person sees of a position, from the tables that the export made. Without them it is the planes.

function marksOf(tabulated, read) {
  const rows = [];
  const valueOf = ([, offset, type, bit]) => (bit < 0 ? read(type, offset) : (BigInt(read(type, offset)) >> BigInt(bit)) & 1n);
  for (const [[row, column], readings, table] of tabulated.marks) {
    const key = readings.map(valueOf).join(" ");
    const mark = key in tabulated.tables[table] ? tabulated.tables[table][key] : key;
    if (mark !== null) (rows[row] ??= [])[column] = mark;
  }
  return rows;
}

function planesDrawing(planes, [count, rows, columns]) {
  const all = Array.from({ length: count }, (_, plane) => planes.subarray(plane * rows * columns, (plane + 1) * rows * columns));
  const isUniform = all.map((plane) => plane.every((value) => value === plane[0]));
  const short = (value) => Number(value.toPrecision(3));
  const markOf = (number, value) => (isUniform[number] || !value ? [] : [value === 1 ? number : `${number}=${short(value)}`]);
  const textAt = (cell) => all.flatMap((plane, number) => markOf(number, plane[cell])).join("+") || ".";
  const cells = Array.from({ length: rows }, (_, row) =>
    Array.from({ length: columns }, (_, column) => ({ text: textAt(row * columns + column), owner: null })),
  );
  const counts = all.flatMap((plane, number) => (isUniform[number] && plane[0] ? [`plane ${number}: ${short(plane[0])}`] : []));
  return { cells, notes: ["A cell has the numbers of the planes that mark it.", ...counts] };
}

// `plain` gives the cells and notes that need no table.
function drawingOf(view, read, plain) {
  const toCell = (mark) => (Array.isArray(mark) ? { text: mark[0], owner: mark[1] < 0 ? null : mark[1] } : { text: mark, owner: null });
  return {
    cells: view.cells ? marksOf(view.cells, read).map((row) => row.map(toCell)) : plain().cells,
    notes: view.cells && view.notes ? marksOf(view.notes, read).map((words) => words.join("")) : plain().notes,
    rowLabels: view.cells ? [...view.row] : [],
    columnLabels: view.cells ? [...view.column] : [],
    layout: view.cells ? view.layout : "squares",
  };
}
