// A campaign, slot by slot or all at once. A spot is a place of a task; a piece, a spot in a window.
const [slider, chooser, play, whole] = ["input", "select", ".play", ".whole"].map(find);
const { pieces } = data;
const lastSlot = data.slots.length - 1;
const MARKS = { fulfilled: "m-5 0l3 4l7 -8", missed: "m-4 -4l8 8m0 -8l-8 8", partly: "m-5 0h10" };
const WORDS = { partly: "in part", later: "to come" };
const isWhole = () => whole.getAttribute("aria-pressed") === "true";
let timer = null;

// Things stand as they do after the slot's decision, when a last chance may have passed.
function stateOf({ got, wanted, first, last }, slot) {
  if (got >= wanted) return "fulfilled";
  if (last <= slot) return got ? "partly" : "missed";
  return first <= slot ? "open" : "later";
}

function tally(groups, key, piece, got) {
  const sum = (groups[key] ??= { got: 0, wanted: 0, first: Infinity, last: -Infinity });
  sum.got += Math.min(got, pieces.passes[piece]);
  sum.wanted += pieces.passes[piece];
  sum.first = Math.min(sum.first, pieces.first[piece]);
  sum.last = Math.max(sum.last, pieces.last[piece]);
}

// In one slot a spot shows its latest period; over all slots, the sum of its periods.
function standing(picks, slot) {
  const [got, spots, tasks] = [new Uint32Array(pieces.spot.length), [], []];
  for (const pick of picks) for (const piece of pick.tasks) got[piece] += 1;
  const summed = isWhole();
  pieces.spot.forEach((spot, piece) => {
    tally(tasks, data.tasks[spot].task, piece, got[piece]);
    if (!summed && (pieces.first[piece] <= slot || got[piece])) spots[spot] = undefined;
    if (summed || !spots[spot]) tally(spots, spot, piece, got[piece]);
  });
  return { spots, tasks };
}

function drawTasks(layer, spots, servedNow, slot, pixel) {
  const [shapes, ranges, marks] = [strokes(), strokes(500), strokes(500)];
  const scaled = (d) => d.replace(/-?\d+/g, (length) => (length * pixel).toFixed(1));
  const signs = new Map(Object.entries(MARKS).map(([state, d]) => [state, scaled(d)]));
  const targets = data.tasks.flatMap(({ task, at, radii, d }, spot) => {
    const state = stateOf(spots[spot], slot);
    const [rx, ry] = radii.map((radius) => Math.ceil(Math.max(radius, 5 * pixel)));
    if (d) shapes.add(`${areaOrLine(d)} is-${state}`, d);
    else if (state === "later") return [];
    else {
      if (state === "open") ranges.add("open", ellipse(at, rx, ry));
      else marks.add(state, `M${at}${signs.get(state)}`);
      if (servedNow.has(spot)) ranges.add("served", ellipse(at, rx, ry));
    }
    const { got, wanted } = spots[spot];
    const passes = wanted > 1 ? ` (${got} of ${wanted} passes)` : "";
    return [{ at, reach: rx, text: `Task ${data.labels[task]}: ${WORDS[state] ?? state}${d ? " here" : ""}${passes}` }];
  });
  for (const batch of [shapes, ranges, marks]) batch.draw(layer);
  return targets;
}

function drawUsers(layer, recruits, slot, pixel) {
  const targets = [];
  for (const [user, cx, cy] of isWhole() ? [] : data.positions[slot]) {
    add(layer, "circle", { class: "user", cx, cy, r: 2.5 * pixel });
    targets.push({ at: [cx, cy], reach: 0, text: data.users[user] });
  }
  for (const { path } of recruits.filter((pick) => pick.path !== null)) {
    add(layer, "path", { class: "stint", d: data.paths[path] });
  }
  for (const { user, at, slot } of recruits.filter((pick) => pick.at)) {
    const r = (isWhole() ? 3 : 6) * pixel;
    add(layer, "circle", { class: "recruit", cx: at[0], cy: at[1], r }, data.users[user]);
    targets.unshift({ at, reach: 0, text: `${data.users[user]}, recruited at ${data.slots[slot]}` });
  }
  return targets;
}

function describe(paid, recruits, slot, tasks) {
  const spent = Number((paid.reduce((sum, pick) => sum + pick.cost, 0) * data.moneyUnit).toPrecision(15));
  const counts = { fulfilled: 0, partly: 0, missed: 0, open: 0, later: 0 };
  tasks.forEach((task) => { counts[stateOf(task, slot)] += 1; });
  const words = Object.entries(counts)
    .filter(([state, count]) => count || state === "fulfilled" || state === "missed")
    .map(([state, count]) => `${count} ${WORDS[state] ?? state}`.replaceAll(" ", "\u00a0"));
  const [when, now, soFar] = isWhole()
    ? [`${data.slots[0]} to ${data.slots[lastSlot]}`, "", ""]
    : [`Slot ${slot}: ${data.slots[slot]}`, " now", " so far"];
  find(".status").textContent =
    `${when}\nTasks: ${words.join(", ")}\nRecruited${now}: ${recruits.length}. Spent${soFar}: ${spent}`;
  find(".recruits").replaceChildren(...recruits.slice(0, 500).map((pick) => {
    const item = document.createElement("li");
    const served = new Set(pick.tasks.map((piece) => data.labels[data.tasks[pieces.spot[piece]].task]));
    const time = isWhole() ? `${data.slots[pick.slot]} ` : "";
    item.textContent = `${time}${data.users[pick.user]} serves ${[...served].join(", ") || "nothing"}`;
    return item;
  }));
}

const redraw = viewer((layer, pixel) => {
  const slot = isWhole() ? lastSlot : Number(slider.value);
  const paid = (data.policies[chooser.selectedIndex]?.picks ?? []).filter((pick) => pick.slot <= slot);
  const recruits = paid.filter((pick) => isWhole() || pick.slot === slot);
  const servedNow = new Set(isWhole() ? [] : recruits.flatMap((pick) => pick.tasks.map((piece) => pieces.spot[piece])));
  const { spots, tasks } = standing(paid, slot);
  describe(paid, recruits, slot, tasks);
  const targets = drawTasks(layer, spots, servedNow, slot, pixel);
  return drawUsers(layer, recruits, slot, pixel).concat(targets);
});

function go(slot) {
  whole.setAttribute("aria-pressed", false);
  slider.value = slot;
  redraw();
}

function pause() {
  clearInterval(timer);
  timer = null;
  play.textContent = "Play";
}

function step(by) {
  pause();
  go(Number(slider.value) + (isWhole() ? 0 : by));
}

play.addEventListener("click", () => {
  if (timer !== null) return pause();
  go(Number(slider.value) === lastSlot ? 0 : slider.value);
  play.textContent = "Pause";
  timer = setInterval(() => {
    go(Number(slider.value) + 1);
    if (Number(slider.value) === lastSlot) pause();
  }, 700);
});
whole.addEventListener("click", () => {
  pause();
  whole.setAttribute("aria-pressed", !isWhole());
  redraw();
});
find(".back").addEventListener("click", () => step(-1));
find(".next").addEventListener("click", () => step(1));
slider.addEventListener("input", () => step(0));
chooser.addEventListener("change", redraw);
redraw();
