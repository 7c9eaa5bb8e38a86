// The live page's map: the tasks and the moving vehicles, drawn with the viewer.

const MAX_ANIMATED = 2000; // A larger fleet is drawn with smaller dots, which jump between fixes.
const MANY_TASKS = 500; // With more tasks than this, those on streets are drawn with thinner lines.
const $ = (selector) => document.querySelector(selector);
const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

class LiveMap extends Viewer {
  tasks = new Map();
  vehicles = new Map();
  asked = new Set();
  scales = new Map(); // For each measure, its `EstimateScale` and its estimates by task id.
  taskLayer = this.addLayer();
  vehicleLayer = this.addLayer();

  constructor(background) {
    super($("#map"), background);
    const lineWidth = () => Math.max(2.5, Math.min(2 * (this.map.getZoom() - 10), 9));
    const taskStyle = (state, fill, weight) => (
      { color: colour(state), fill, outline: 2 * weight, cap: "round", get width() { return lineWidth() * weight; } });
    // Where many streets are tasks, only the driven ones have thick lines.
    this.styles = {
      "cancelled-street": taskStyle("cancelled", 0, 0.2),
      "later-street": taskStyle("later", 0, 0.2),
      "missed-street": taskStyle("missed", 0, 0.2),
      "open-street": { ...taskStyle("open", 0, 0), color: `${colour("open")}59`, width: 1.1 },
      "partly-street": Object.assign(taskStyle("fulfilled", 0, 0.45), { color: "#7fceb9" }),
      "fulfilled-street": taskStyle("fulfilled", 0, 0.55),
      cancelled: taskStyle("cancelled", 0.08, 0.7),
      later: taskStyle("later", 0.08, 0.7),
      missed: taskStyle("missed", 0.25, 1),
      fulfilled: taskStyle("fulfilled", 0.25, 1),
      open: taskStyle("open", 0.25, 1),
      stale: { color: colour("cancelled"), fill: 1, radius: 2.4 },
      fresh: { color: colour("paid"), fill: 1, radius: 2.4 },
      trail: { color: colour("held"), width: 3, cap: "round" },
      halo: { color: colour("held"), fill: 0.27, radius: 12 },
      asked: { color: colour("held"), fill: 1, radius: 6.25, outline: 1.5, outlineColor: "#fff" },
    };
    $("#colour-by").onchange = () => this.drawTasks();
  }

  // `tasks` is a new array whenever tasks were added or removed.
  setTasks(tasks) {
    const isFirst = !this.tasks.size;
    this.tasks = new Map(tasks.map((task) => [task.id, { task, shape: this.decode(task.shape), label: task.title }]));
    if (isFirst) this.fitTasks();
  }

  // A task's state changes with the campaign, and with the time.
  setStates(stateOf) {
    let changed = false;
    for (const item of this.tasks.values()) {
      const { isStreet, covered } = item.task;
      const state = isStreet && this.tasks.size > MANY_TASKS ? `${covered > 0 && covered < 1 ? "partly" : stateOf(item.task)}-street` : stateOf(item.task);
      changed ||= item.style !== state;
      item.style = state;
    }
    if (changed) this.drawTasks();
  }

  // Each of `estimates` is [the task's id, the measure, the estimate].
  setEstimates(measures, estimates) {
    this.scales = new Map(measures.map(({ name, unit }) => {
      const own = new Map(estimates.filter(([, measure]) => measure === name).map(([id, , estimate]) => [id, estimate]));
      const old = this.scales.get(name)?.scale, scale = old?.unit === unit ? old : new EstimateScale(name, unit, CAMPAIGN_WIDTHS);
      return [name, { scale: scale.fit([...own.values()]), estimates: own }];
    }));
    const chooser = $("#colour-by"), chosen = Math.max(0, chooser.selectedIndex);
    updateList(chooser, [...[...this.scales.values()].map(({ scale }) => scale.title), "Progress"], (title) => element("option", "", title));
    Object.assign(chooser, { hidden: false, selectedIndex: chosen });
    this.drawTasks();
  }

  describeEstimate(id) {
    const found = [...this.scales.values()].find(({ estimates }) => estimates.has(id));
    return found?.scale.describe(found.estimates.get(id));
  }

  // Colours the tasks by the chosen measure, or else by their progress.
  drawTasks() {
    const { styles } = this, items = [...this.tasks.values()], shown = [...this.scales.values()][$("#colour-by").selectedIndex];
    const points = (names) => Object.entries(names).map(([style, name]) => [name, styles[style], POINT]);
    const fleet = [...points({ fresh: "vehicle", asked: "asked" }), ...(this.streets ? [["stint", styles.trail, LINE]] : [])];
    // A stint's usual colour is one of the scale's, so over estimates it is blue.
    for (const style of ["trail", "halo", "asked"]) styles[style].color = colour(shown ? "open" : "held");
    this.drawVehicles();
    if (!shown) {
      this.taskLayer.show(items, styles);
      const driven = this.streets ? [["driven", styles["fulfilled-street"], LINE]] : [];
      showLegend($("#legend"), [...points({ open: "open", later: "later", fulfilled: "fulfilled", missed: "missed" }), ...driven, ...fleet]);
      return;
    }
    const { scale, estimates } = shown, dimension = items[0]?.shape[0]?.dimension ?? LINE;
    const coloured = items.map(({ task, shape, label }) => (
      estimates.has(task.id) ? Object.assign(scale.item(shape, estimates.get(task.id), label), { task }) : { task, shape, label, style: "no-estimate" }));
    this.taskLayer.show(coloured, { "no-estimate": NO_ESTIMATE, ...scale.styles });
    showLegend($("#legend"), [...(estimates.size ? scale.legend(dimension) : []), ["no estimate yet", NO_ESTIMATE_IN_LEGEND, dimension], ...fleet]);
  }

  // The box may be far larger than the tasks' area. A task outside the box is probably a mistake.
  fitTasks() {
    const inBox = [...this.tasks.values()].map(({ shape }) => this.boundsOf(shape)).filter((bounds) => this.box.intersects(bounds));
    if (!inBox.length) return;
    this.map.fitBounds(inBox.reduce((all, bounds) => all.extend(bounds)).pad(0.07), { maxZoom: this.streets ? 16 : 14, animate: false });
    this.home = this.map.getBounds();
  }

  // A vehicle moves smoothly to each new fix. In a demo, the move lasts as long as the fixes were apart.
  setVehicles({ vehicles: rows, paths }, asked, staleBefore, speed) {
    const now = performance.now(), isLarge = rows.length > MAX_ANIMATED;
    const jumps = isLarge || matchMedia("(prefers-reduced-motion)").matches;
    this.styles.fresh.radius = this.styles.stale.radius = isLarge ? 1.3 : 2.4;
    Object.assign(this, { asked, paths });
    this.vehicles = new Map(rows.map(([user, time, lat, lon]) => {
      const old = this.vehicles.get(user), to = [lon, lat], style = time <= staleBefore ? "stale" : "fresh";
      if (old?.time === time) return [user, { ...old, style }];
      const from = old ? this.positionOf(old, now) : to;
      const duration = jumps || !old ? 0 : Math.min((time - old.time) / speed, speed > 1 ? 4500 : 800);
      const trail = old && asked.has(user) ? [...old.trail.slice(-60), from] : [];
      return [user, { time, fromTime: old?.time ?? time, from, to, start: now, duration, trail, style }];
    }));
    this.drawVehicles();
  }

  // How much of its move to its latest fix a vehicle has made, from 0 to 1.
  progressOf({ start, duration }, now) {
    return duration > 0 ? Math.min((now - start) / duration, 1) : 1;
  }

  // Returns [lon, lat].
  positionOf(vehicle, now = performance.now()) {
    const { from, to } = vehicle, share = this.progressOf(vehicle, now);
    return from.map((degrees, axis) => degrees + share * (to[axis] - degrees));
  }

  drawVehicles() {
    const now = performance.now(), items = [];
    let moving = false;
    for (const [label, vehicle] of this.vehicles) {
      const position = this.positionOf(vehicle, now), shape = [this.part(POINT, [position])], isAsked = this.asked.has(label);
      items.push({ shape, style: isAsked ? "asked" : vehicle.style, label });
      if (isAsked) items.push({ shape, style: "halo" });
      if (isAsked && !this.paths) items.push({ shape: [this.part(LINE, [...vehicle.trail, position])], style: "trail" });
      moving ||= now < vehicle.start + vehicle.duration;
    }
    // With a network, each held stint is drawn along its matched path, as far as its vehicle has moved.
    for (const [user, points] of this.paths ?? []) {
      const vehicle = this.vehicles.get(user);
      const until = vehicle ? vehicle.fromTime + this.progressOf(vehicle, now) * (vehicle.time - vehicle.fromTime) : Infinity;
      const driven = points.filter(([, , time]) => time <= until + 1);
      if (driven.length > 1) items.push({ shape: [this.part(LINE, driven)], style: "trail" });
    }
    this.vehicleLayer.show(items, this.styles);
    clearTimeout(this.timer);
    if (moving && !document.hidden) this.timer = setTimeout(() => this.drawVehicles(), 40);
  }

  showPopup(latLng, ...content) {
    $("#view").scrollIntoView({ block: "nearest" });
    L.popup({ maxWidth: 260 }).setLatLng(latLng).setContent(element("div", "", ...content)).openOn(this.map);
  }
}
