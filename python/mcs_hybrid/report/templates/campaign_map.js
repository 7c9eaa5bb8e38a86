// Shows a campaign on the viewer, one slot at a time or all slots at once, or its estimates.
// A place is where a piece is. A repeating task has a piece at the same place in each period.

const MAX_LISTED = 500; // The most recruits in the list beside the map.
const MAX_NAMED_STREETS = 4; // The most streets that the list names for one recruit.
const MANY_PLACES = 3000; // With more places on streets than this, they are drawn with thinner lines.
const SLOT_MILLISECONDS = 700; // How long Play shows each slot.
const STATE_NAMES = { fulfilled: "fulfilled", partly: "in part", missed: "missed", open: "open", later: "to come" };
// Lines and areas have their state's style. Points have a "-point" style, which is a range or a mark.
const STYLES = {
  later: { color: "#c3cad1", fill: 0.3, width: 3.5 },
  fulfilled: { color: "#00b386", fill: 0.3, width: 5.5 },
  missed: { color: "#d55e00", fill: 0.3, width: 2.5 },
  open: { color: "#56b4e9", fill: 0.3, width: 3.5 },
  partly: { color: "#f0c000", fill: 0.3, width: 5.5 },
  "open-point": { color: "#0072b2", fill: 0.06, outline: 1, outlineColor: "#0072b2b3", dash: [4, 3] },
  "served-point": { color: "#009e73", fill: 0.18, outline: 1.5, outlineColor: "#007a59" },
  "fulfilled-point": { color: "#009e73", mark: "M-5 0l3 4l7 -8" },
  "missed-point": { color: "#d55e00", mark: "M-4 -4l8 8m0 -8l-8 8" },
  "partly-point": { color: "#e69f00", mark: "M-5 0h10", width: 3 },
  vehicle: { color: "#4a545e", fill: 1, radius: 2.5 },
  path: { color: "#332288", width: 1.3 },
  recruit: { color: "#f0e442", fill: 1, outline: 1.3, outlineColor: "#000", radius: 6 },
};

const { pieces, places } = data;
// Where thousands of streets are tasks, those not driven are thin and pale, and the driven lie on top.
if (data.hasStreetTasks && places.shape.length > MANY_PLACES) {
  const { fulfilled, partly, path, recruit } = STYLES;
  for (const style of ["later", "open", "missed"]) STYLES[style].width = 1.1;
  STYLES.missed.color = "#edb78c";
  const onTop = { partly: { ...partly, width: 4 }, fulfilled: { ...fulfilled, width: 4 }, path: { ...path, width: 0.7 }, recruit };
  for (const style of Object.keys(onTop)) delete STYLES[style];
  Object.assign(STYLES, onTop);
}
const idOf = (place) => data.taskIds[places.task[place]];
const titleOf = (place) => data.titles[data.titleOfTask[places.task[place]]];
const formatCount = (count) => count.toLocaleString("en");
const showsRecruits = !pieces.served; // A public report has only the passes of each piece.
const [slider, play, allSlots, colourBy] = ["input", ".play", ".all-slots", ".colour-by"].map(find);
const lastSlot = data.slots.length - 1;
const shapes = places.shape.map((parts) => viewer.decode(parts, data.aspect));
const paths = data.paths.map((parts) => viewer.decode(parts));
const isPoint = (shape) => shape.every((part) => part.dimension === POINT);
const showsAll = () => allSlots.getAttribute("aria-pressed") === "true";
let timer = null;

// The state after the slot's decision, so a window that ends in this slot is already over.
function stateOf({ got, wanted, first, last }, slot) {
  if (got >= wanted) return "fulfilled";
  if (last <= slot) return got ? "partly" : "missed";
  return first <= slot ? "open" : "later";
}

// Sums the passes by task and by place. In one slot, a place counts only its latest period.
function countPasses(recruits, slot, all) {
  const got = new Uint32Array(pieces.served ?? pieces.place.length), byPlace = [], byTask = [];
  for (const recruit of recruits) for (const piece of recruit.pieces) got[piece] += 1;
  const add = (totals, key, piece) => {
    const total = (totals[key] ??= { got: 0, wanted: 0, first: Infinity, last: -Infinity });
    total.got += Math.min(got[piece], pieces.passes[piece]);
    total.wanted += pieces.passes[piece];
    total.first = Math.min(total.first, pieces.first[piece]);
    total.last = Math.max(total.last, pieces.last[piece]);
  };
  pieces.place.forEach((place, piece) => {
    add(byTask, places.task[place], piece);
    if (!all && (pieces.first[piece] <= slot || got[piece])) byPlace[place] = undefined;
    if (all || !byPlace[place]) add(byPlace, place, piece);
  });
  return { byPlace, byTask };
}

function taskItems(byPlace, slot) {
  return shapes.flatMap((shape, place) => {
    const { got, wanted } = byPlace[place], state = stateOf(byPlace[place], slot);
    const name = `${titleOf(place) === idOf(place) ? "" : `${titleOf(place)}\n`}Task ${idOf(place)}: ${STATE_NAMES[state]}`;
    const passes = wanted > 1 ? ` (${got} of ${wanted} passes)` : "";
    if (!isPoint(shape)) return { shape, style: state, label: `${name} here${passes}` };
    return state === "later" ? [] : { shape, style: `${state}-point`, label: name + passes };
  });
}

// What only a single slot shows: the vehicles, and the ranges of the points served in the slot.
function slotItems(recruits, slot) {
  const served = new Set(recruits.flatMap((recruit) => recruit.pieces.map((piece) => shapes[pieces.place[piece]])));
  const vehicles = (data.positions[slot] ?? []).map(([vehicle, x, y]) => (
    { shape: viewer.decode([[POINT, x, y]]), style: "vehicle", label: data.vehicles[vehicle] }));
  return [...served].filter(isPoint).map((shape) => ({ shape, style: "served-point" })).concat(vehicles);
}

function recruitItems({ vehicle, slot, at, path }) {
  const items = path === null ? [] : [{ shape: paths[path], style: "path" }];
  const label = `${data.vehicles[vehicle]}, recruited at ${data.slots[slot]}`;
  return at ? [...items, { shape: viewer.decode([[POINT, ...at]]), style: "recruit", label }] : items;
}

function taskCounts(byTask, slot) {
  const counts = Object.fromEntries(Object.keys(STATE_NAMES).map((state) => [state, 0]));
  for (const total of byTask) counts[stateOf(total, slot)] += 1;
  const names = { ...STATE_NAMES };
  if (data.partlyIsMissed && counts.partly) {
    names.missed += ` (${formatCount(counts.partly)} of them covered in part)`;
    Object.assign(counts, { missed: counts.missed + counts.partly, partly: 0 });
  }
  const shown = Object.keys(names).filter((state) => counts[state] || state === "fulfilled" || state === "missed");
  return shown.map((state) => `${formatCount(counts[state])}\u00a0${names[state]}`).join(", ");
}

function showStatus(paid, recruits, byTask, slot, all) {
  const amount = paid.reduce((sum, { cost }) => sum + cost, 0) * data.moneyUnit;
  const digits = { minimumFractionDigits: Number.isInteger(+amount.toFixed(6)) ? 0 : 2, maximumFractionDigits: 6 };
  const spent = amount.toLocaleString("en", digits) + (data.currency ? `\u00a0${data.currency}` : "");
  const [when, now, soFar] = all
    ? [`${data.slots[0]} to ${data.slots[lastSlot]}`, "", ""]
    : [`Slot ${slot}: ${data.slots[slot]}`, " now", " so far"];
  const money = showsRecruits ? `\nRecruited${now}: ${formatCount(recruits.length)}. Spent${soFar}: ${spent}` : "";
  find(".status").textContent = `${when}\nTasks${data.isSample ? " drawn" : ""}: ${taskCounts(byTask, slot)}${money}`;
  find(".recruits").replaceChildren(...recruits.slice(0, MAX_LISTED).map((recruit) => {
    const served = new Set(recruit.pieces.map((piece) => pieces.place[piece]).map(titleOf));
    const time = all ? `${data.slots[recruit.slot]} ` : "";
    const named = [...served].slice(0, data.hasStreetTasks ? MAX_NAMED_STREETS : Infinity);
    const rest = served.size > named.length ? ` and ${served.size - named.length} more` : "";
    return element("li", "", `${time}${data.vehicles[recruit.vehicle]} serves ${named.join(", ") || "nothing"}${rest}`);
  }));
}

// Each place has the estimate of its task. Tasks without one are grey.
function showEstimates({ name, unit, estimates }) {
  const scale = new EstimateScale(name, unit, CAMPAIGN_WIDTHS).fit(estimates);
  const items = shapes.map((shape, place) => {
    const estimate = estimates[places.task[place]];
    return estimate ? scale.item(shape, estimate, titleOf(place)) : { shape, style: "none", label: `${titleOf(place)}\nNo estimate of ${name}` };
  });
  viewer.show(items, { none: NO_ESTIMATE, ...scale.styles });
  const passes = estimates.filter(Boolean).map((estimate) => estimate[3]).sort((a, b) => a - b);
  const behind = passes.length ? `\nPasses for each: typically ${formatCount(passes[passes.length >> 1])}, at most ${formatCount(passes.at(-1))}` : "";
  find(".status").textContent = `${scale.title}\nTasks with an estimate: ${formatCount(passes.length)}${behind}`;
  const dimension = shapes.length ? shapes[0][0].dimension : LINE;
  showLegend(find(".legend"), [...scale.legend(dimension), ["no estimate", NO_ESTIMATE_IN_LEGEND, dimension]]);
  find(".recruits").replaceChildren();
}

function redraw() {
  const measure = data.measures[colourBy?.selectedIndex];
  find(".slots").hidden = !!measure || !showsRecruits;
  if (measure) return showEstimates(measure);
  showLegend(find(".legend"), progressLegend);
  const all = showsAll(), slot = all ? lastSlot : Number(slider.value);
  const paid = (data.policies[chooser.selectedIndex] ?? []).filter((recruit) => recruit.slot <= slot);
  const recruits = paid.filter((recruit) => all || recruit.slot === slot);
  const { byPlace, byTask } = countPasses(paid, slot, all);
  const items = taskItems(byPlace, slot).concat(all ? [] : slotItems(recruits, slot), recruits.flatMap(recruitItems));
  viewer.show(items, { ...STYLES, recruit: { ...STYLES.recruit, radius: all ? 3 : 6 } });
  showStatus(paid, recruits, byTask, slot, all);
}

function showSlot(slot) {
  allSlots.setAttribute("aria-pressed", false);
  slider.value = slot;
  redraw();
}

function pause() {
  clearInterval(timer);
  timer = null;
  play.textContent = "Play";
}

function step(slots) {
  pause();
  showSlot(Number(slider.value) + (showsAll() ? 0 : slots));
}

play.addEventListener("click", () => {
  if (timer !== null) return pause();
  showSlot(Number(slider.value) === lastSlot ? 0 : slider.value);
  play.textContent = "Pause";
  timer = setInterval(() => {
    showSlot(Number(slider.value) + 1);
    if (Number(slider.value) === lastSlot) pause();
  }, SLOT_MILLISECONDS);
});
allSlots.addEventListener("click", () => {
  pause();
  allSlots.setAttribute("aria-pressed", !showsAll());
  redraw();
});
find(".back").addEventListener("click", () => step(-1));
find(".next").addEventListener("click", () => step(1));
slider.addEventListener("input", () => step(0));
colourBy?.addEventListener("change", () => {
  pause();
  redraw();
});
if (colourBy) colourBy.selectedIndex = [...data.measures, null].findIndex((measure) => !measure || measure.estimates.some(Boolean));

const hasPoints = shapes.some(isPoint), hasOthers = !shapes.every(isPoint);
const hasRepeats = pieces.passes.reduce((sum, passes) => sum + passes, 0) > shapes.length;
const progressLegend = [
  [data.positions.length, "vehicle", STYLES.vehicle, POINT],
  [showsRecruits, "recruit", STYLES.recruit, POINT],
  [paths.length, "recruit's path", STYLES.path, LINE],
  [hasPoints, "open task", STYLES["open-point"], POINT],
  [hasPoints && showsRecruits, "fulfilled now", STYLES["served-point"], POINT],
  [hasPoints, "fulfilled", STYLES["fulfilled-point"], POINT],
  [hasPoints, "missed", STYLES["missed-point"], POINT],
  [hasPoints && hasRepeats, "in part", STYLES["partly-point"], POINT],
  [hasOthers, data.hasStreetTasks ? "driven" : "covered", STYLES.fulfilled, LINE],
  [hasOthers, data.hasStreetTasks ? "not driven" : "not covered", STYLES.missed, LINE],
  [hasOthers, "still open", STYLES.open, LINE],
  [hasOthers && hasRepeats, "covered in part", STYLES.partly, LINE],
].filter(([isUsed]) => isUsed).map((entry) => entry.slice(1));
