// Choosing a station, on the map or in the table, draws its return-level curve beside both.
// Names reach the page through textContent alone, so they stay text.
const rows = [...document.querySelectorAll("#levels tbody tr")];
const marks = [...document.querySelectorAll("#map circle")];
const WIDTH = 420, HEIGHT = 330, LEFT = 62, BOTTOM = 44, EDGE = 12;

function add(parent, tag, attributes, text = "") {
  const element = document.createElementNS(parent.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return parent.appendChild(element);
}

function roundTicks(low, high) {
  const unit = 10 ** Math.floor(Math.log10((high - low) / 6));
  const step = [1, 2, 5, 10].find((n) => (high - low) / (n * unit) <= 7) * unit;
  const first = Math.ceil(low / step), count = Math.floor(high / step) - first + 1;
  return Array.from({ length: count }, (_, i) => Number(((first + i) * step).toPrecision(12)));
}

function drawCurve(svg, { median, lower, upper, points }) {
  const values = [...lower, ...upper, ...points.map((point) => point[1])];
  const room = (Math.max(...values) - Math.min(...values)) / 25 || 1;
  const low = Math.min(...values) - room, high = Math.max(...values) + room;
  const longest = Math.max(CURVES.periods.at(-1), ...points.map((point) => point[0]));
  const floor = HEIGHT - BOTTOM, right = WIDTH - EDGE;
  const x = (period) => LEFT + ((right - LEFT) * Math.log(period)) / Math.log(longest);
  const y = (value) => floor - ((floor - EDGE) * (value - low)) / (high - low);
  const along = (levels) => levels.map((level, i) => `${x(CURVES.periods[i])},${y(level)}`);
  const centred = { "text-anchor": "middle" };

  svg.replaceChildren();
  svg.setAttribute("viewBox", `0 0 ${WIDTH} ${HEIGHT}`);
  for (const period of [1, 2, 5, 10, 25, 100, 500]) {
    add(svg, "line", { class: "grid", x1: x(period), x2: x(period), y1: EDGE, y2: floor });
    add(svg, "text", { x: x(period), y: floor + 17, ...centred }, period);
  }
  for (const tick of roundTicks(low, high)) {
    add(svg, "line", { class: "grid", x1: LEFT, x2: right, y1: y(tick), y2: y(tick) });
    add(svg, "text", { x: LEFT - 6, y: y(tick) + 4, "text-anchor": "end" }, tick);
  }
  add(svg, "text", { x: (LEFT + right) / 2, y: HEIGHT - 6, ...centred }, "return period (years)");
  add(svg, "text", { transform: `translate(14 ${floor / 2}) rotate(-90)`, ...centred }, AXIS);
  add(svg, "polygon", { class: "band", points: [...along(lower), ...along(upper).reverse()].join(" ") });
  add(svg, "polyline", { class: "median", points: along(median).join(" ") });
  for (const [period, value, year] of points) {
    add(add(svg, "circle", { cx: x(period), cy: y(value), r: 3 }), "title", {}, `${year}: ${value}`);
  }
}

const label = (row) => [row.cells[0], ...row.querySelectorAll(".name")].map((cell) => cell.textContent).join(" ");

function choose(index) {
  for (const all of [rows, marks]) all.forEach((one, i) => one.classList.toggle("chosen", i === index));
  for (const figure of document.querySelectorAll(".curve")) {
    figure.querySelector("strong").textContent = label(rows[index]);
    drawCurve(figure.querySelector("svg"), CURVES.stations[index]);
  }
}

rows.forEach((row, index) => {
  row.addEventListener("click", () => choose(index));
  row.addEventListener("keydown", (event) => event.key === "Enter" && choose(index));
  add(marks[index], "title", {}, label(row));
});

// Marks overlap in a dense network, so the nearest to the click is the one that is meant.
document.querySelector("#map svg").addEventListener("click", (event) => {
  const toMap = event.currentTarget.getScreenCTM().inverse();
  const { x, y } = new DOMPoint(event.clientX, event.clientY).matrixTransform(toMap);
  const gaps = marks.map((mark) => Math.hypot(mark.cx.baseVal.value - x, mark.cy.baseVal.value - y));
  const nearest = gaps.indexOf(Math.min(...gaps));
  if (gaps[nearest] < 3 * marks[nearest].r.baseVal.value) choose(nearest);
});

document.getElementById("search").addEventListener("input", (event) => {
  const wanted = event.target.value.trim().toLowerCase();
  for (const row of rows) row.hidden = !label(row).toLowerCase().includes(wanted);
  document.getElementById("count").textContent = `${rows.filter((row) => !row.hidden).length} of ${rows.length}`;
});

// Choosing a period or a duration picks the map, and marks the cell in the client's tables.
const chosen = (kind, menu) => menu.parentNode.parentNode.querySelector(`.${kind}`);

function pick(menu) {
  const period = chosen("period", menu).value, row = chosen("duration", menu)?.selectedIndex ?? 0;
  for (const other of document.querySelectorAll("select.duration")) other.selectedIndex = row;
  for (const other of document.querySelectorAll("select.period")) {
    if ([...other.options].some((option) => option.value === period)) other.value = period;
  }
  const own = [...document.querySelectorAll("#maps img")].filter((map) => map.dataset.period === period);
  if (own.length) for (const map of document.querySelectorAll("#maps img")) map.hidden = map !== own[row];
  for (const table of document.querySelectorAll(".design")) {
    const column = [...table.rows[0].cells].findIndex((cell) => cell.textContent === period);
    for (const cell of table.querySelectorAll("td")) {
      const inColumn = cell.cellIndex === column, inRow = cell.parentNode.rowIndex === row + 1;
      cell.className = inColumn && inRow ? "marked both" : inColumn || inRow ? "marked" : "";
    }
  }
}

for (const menu of document.querySelectorAll("select")) {
  menu.addEventListener("change", () => pick(menu));
  pick(menu);
}
choose(FIRST);
