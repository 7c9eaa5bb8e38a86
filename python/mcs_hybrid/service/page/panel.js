// The figures and lists beside the map.

const MAX_ROWS = 60;
const STATE_NAMES = { later: "not open yet" };
const formatNumber = (value) => value.toLocaleString(undefined, { maximumFractionDigits: 6 });
const formatMoney = (value) => value.toLocaleString(undefined, { minimumFractionDigits: Number.isInteger(value) ? 0 : 2, maximumFractionDigits: 6 });
const formatValue = (value) => value.toLocaleString(undefined, value < 1 ? { maximumSignificantDigits: 3 } : { maximumFractionDigits: 2 });
const plural = (count, noun) => `${formatNumber(count)} ${noun}${count === 1 ? "" : "s"}`;

function formatDuration(milliseconds) {
  const seconds = Math.max(0, Math.round(milliseconds / 1000));
  if (seconds < 90) return `${seconds} s`;
  if (seconds < 5400) return `${Math.round(seconds / 60)} min`;
  return seconds < 172800 ? `${Math.round(seconds / 3600)} h` : `${Math.round(seconds / 86400)} days`;
}

function button(label, action, className = "") {
  return Object.assign(element("button", className, label), { onclick: action });
}

const OUTSIDE = "(no district)"; // As in streets/district_coverage.py.

// Rebuilds a list only if its rows have changed, since that loses the focus and any click in progress.
function updateList(list, rows, make) {
  const key = JSON.stringify(rows);
  if (list.dataset.rows !== key) list.replaceChildren(...rows.map(make));
  list.dataset.rows = key;
}

class Panel {
  constructor(zone, actions) {
    this.actions = actions;
    this.tab = "asks";
    this.unmeasured = new Set(); // The ids of the tasks that were passed without a valid measurement.
    const format = (options) => new Intl.DateTimeFormat("en-GB", { timeZone: zone, ...options }).format;
    this.seconds = format({ timeStyle: "medium" });
    this.minutes = format({ timeStyle: "short" });
    this.day = format({ day: "numeric", month: "short", year: "numeric" });
  }

  // Takes milliseconds, or ISO 8601.
  time(value) {
    const at = new Date(value);
    return (this.day(at) === this.day(this.now) ? "" : `${this.day(at)} `) + this.minutes(at);
  }

  stateOf(task) {
    return task.status === "open" && task.start > this.now ? "later" : task.status;
  }

  taskText(task) {
    const state = this.stateOf(task);
    const part = task.covered > 0 && task.covered < 1 ? `, ${Math.round(100 * task.covered)}% done` : "";
    const by = task.served_by && state === "fulfilled" ? ` by ${task.served_by}` : "";
    const why = this.unmeasured.has(task.id) && state === "missed" ? ": no valid measurement" : "";
    return `${STATE_NAMES[state] ?? state}${why}${by}${part} · ${this.time(task.start)}–${this.time(task.end)}`;
  }

  askText(ask) {
    const tasks = [...new Set(ask.tasks.map((id) => this.actions.titleOf(id) ?? id))].slice(0, 5).join(", ") || "no task";
    let state = ask.reason ? `${ask.state}: ${ask.reason}` : ask.state === "expired" ? "expired: not accepted in time" : ask.state;
    if (state === "held") {
      const begun = Date.parse(ask.start) <= this.now, left = Date.parse(ask.end) - this.now;
      state = !begun ? (ask.accepted ? "accepted" : "asked") : left > 0 ? `under way until ${this.time(ask.end)}` : "to be settled";
    }
    return `${state} · ${tasks}`;
  }

  showClock(now, speed) {
    this.now = now;
    $("#clock").textContent = speed > 1 ? this.minutes(now) : this.seconds(now);
    $("#day").textContent = this.day(now) + (speed > 1 ? ` · ${speed}×` : "");
  }

  showStatus(status, steps) {
    const [start, end] = [status.start, status.end].map(Date.parse);
    const active = steps.waiting === "the webhook is failing" ? "stopped" : "running";
    const phase = this.now >= end ? "ended" : status.paused ? "paused" : this.now < start ? "waiting" : active;
    const next = {
      ended: `at ${this.time(status.end)}`,
      paused: "nobody is asked",
      stopped: steps.waiting,
      waiting: `starts in ${formatDuration(start - this.now)}`,
      running: steps.waiting === "no fresh fix" ? "waiting for a fresh fix" : `next step at ${this.time(steps.next)}`,
    };
    Object.assign($("#phase"), { textContent: phase, className: `pill ${phase}` });
    $("#next").textContent = next[phase];
    $("#stopped").hidden = phase !== "stopped";
    $("#pause").textContent = status.paused ? "Resume" : "Pause";
    const budget = ["of a budget of", formatMoney(status.budget), status.currency, status.renewal && `(${status.renewal})`];
    $("#budget").textContent = budget.filter(Boolean).join(" ");
    $("#left-label").textContent = status.renewal ? "left for now" : "left";
    const cancelled = status.cancelled ? `, ${formatNumber(status.cancelled)} cancelled` : "";
    $("#worth").textContent = `task value ${formatValue(status.value)} served${cancelled}`;
    const { paid, held, budget_left: left, fulfilled, missed, open } = status;
    for (const [name, value] of Object.entries({ paid, held, left, fulfilled, missed, open })) {
      const isMoney = name in { paid, held, left }, whole = isMoney ? status.budget : status.tasks;
      $(`#${name}`).textContent = (isMoney ? formatMoney : formatNumber)(value);
      $(`.bar .${name}`).style.flexGrow = (1000 * value) / (whole || 1);
    }
  }

  showCoverage({ driven, districts, fair, costPerKm, status }) {
    const wasted = status.paid && status.stint && `${Math.round((100 * status.paid_for_nothing) / status.paid)}% of the pay served nothing`;
    $("#pay").textContent = [costPerKm && `${costPerKm} per km`, wasted].filter(Boolean).join(" · ");
    $("#coverage").hidden = !driven && !districts.length;
    $("#coverage-title").textContent = (driven ? "Streets" : "Districts") + (fair ? ", with --fair" : "");
    $("#driven").textContent = driven ?? "";
    // The order doesn't depend on the coverage, so that no row moves while it is being read.
    const byName = [...districts].sort((a, b) => (a.district === OUTSIDE) - (b.district === OUTSIDE) || a.district.localeCompare(b.district));
    $("#districts").classList.toggle("with-km", districts.some(({ km }) => km));
    updateList($("#districts"), byName, ({ district, km, covered, covered_km: coveredKm }) => {
      const filled = element("i", "fulfilled"), name = Object.assign(element("span", "", district), { title: district });
      filled.style.width = `${100 * covered}%`;
      const length = element("span", "note", km ? `${coveredKm.toFixed(1)} of ${km.toFixed(1)} km` : "");
      return element("li", "", name, element("div", "bar", filled), length, element("span", "", `${Math.round(100 * covered)}%`));
    });
  }

  showHealth({ steps, positions, feed, webhook }, fresh, { failing, badSensors }) {
    const rows = [[fresh ? "fulfilled" : "missed", "Fleet", `${plural(fresh, "vehicle")} with a fresh fix`]];
    if (positions.failing) rows.push(["missed", "Storing", positions.problem]);
    else if (positions.skipped) rows.push(["held", "Skipped", `${formatNumber(positions.skipped)}; the latest because ${positions.problem}`]);
    if (feed) {
      const age = feed.newest && `its newest fix is ${formatDuration(this.now - Date.parse(feed.newest))} old`;
      const text = { ok: age, stale: `stale: ${age}`, failing: feed.problem, empty: "it holds no vehicle" };
      rows.push([feed.state === "ok" ? "fulfilled" : "missed", "Feed", text[feed.state] ?? feed.state]);
    }
    if (webhook) {
      const counts = `${formatNumber(webhook.delivered)} delivered, ${formatNumber(webhook.waiting)} waiting`;
      const text = webhook.problem ? `${counts}: ${webhook.problem}` : counts;
      rows.push([webhook.state === "ok" ? "fulfilled" : "missed", "Webhook", text]);
    }
    if (steps.problem) rows.push(["missed", "Step", steps.problem]);
    if (failing.length) rows.push(["missed", "Vehicles", `${formatNumber(failing.length)} whose last asks served nothing: see Problems`]);
    if (badSensors.length) rows.push(["missed", "Sensors", `${formatNumber(badSensors.length)} with bad values lately: see Problems`]);
    $('.tabs [value="problems"]').hidden = !failing.length && !badSensors.length && this.tab !== "problems";
    updateList($("#health"), rows, ([state, name, text]) =>
      element("li", "", element("i", `key ${state}`), name, element("span", "", text)));
  }

  // A row is [colour, title, note, the action of a click on it, the label and action of its button].
  // A task's note is a function, so that it is formatted only for the rows that are shown.
  rows({ asks, tasks, changes, failing, badSensors, latelyMinutes }) {
    if (this.tab === "problems") {
      const counts = ({ valid, blank, out_of_range: outOfRange, stuck }) => Object.entries({ "out of range": outOfRange, stuck, blank, valid })
        .flatMap(([name, count]) => (count ? `${formatNumber(count)} ${name}` : [])).join(", ");
      return [
        ...failing.map(([user, count]) => [user, `its last ${count} asks served nothing`]),
        ...badSensors.map((sensor) => [sensor.user, `${sensor.measure}, last ${latelyMinutes} min: ${counts(sensor)}`]),
      ].map(([user, note]) => ["missed", user, note, ["vehicle", user]]);
    }
    if (this.tab === "asks") {
      const colours = { held: "held", paid: "fulfilled", "no-show": "missed" };
      return asks.toReversed().map((ask) => [
        colours[ask.state] ?? "cancelled", ask.user, this.askText(ask), ["vehicle", ask.user],
        ["held", "paid"].includes(ask.state) && ["No-show", "noShow", ask.number, ask.user],
      ]);
    }
    if (this.tab === "tasks") {
      const order = ["open", "later", "fulfilled", "missed", "cancelled"];
      const all = tasks.map((task) => [this.stateOf(task), task]);
      return order.flatMap((wanted) => all.filter(([state]) => state === wanted)).map(([state, task]) => [
        state, task.title, () => this.taskText(task), ["task", task.id],
        task.status === "open" && ["Cancel", "cancel", task.id],
      ]);
    }
    return changes.toReversed().map(({ change, kind, what, undone_by: undone }) => [
      undone ? "cancelled" : "paid", undone ? `${kind}, undone` : kind, what, null,
      !undone && !["undo", "decline", "expiry", "undelivered", "forget"].includes(kind) && ["Undo", "undo", change],
    ]);
  }

  showList(campaign) {
    const query = $("#filter").value.trim().toLowerCase();
    const found = this.rows(campaign).filter(([, title, note, target]) =>
      `${title} ${typeof note === "string" ? note : target[1]}`.toLowerCase().includes(query));
    const rows = found.slice(0, MAX_ROWS).map((row) => row.map((cell) => (typeof cell === "function" ? cell() : cell)));
    const act = (name, ...values) => () => this.actions[name](...values);
    updateList($("#rows"), rows, ([state, title, note, target, action]) => {
      const what = element(target ? "button" : "div", "what", element("b", "", title), element("span", "note", note));
      Object.assign(what, { title: note, onclick: target && act(...target) });
      const buttons = action ? [button(action[0], act(...action.slice(1)))] : [];
      return element("li", "", element("i", `key ${state}`), what, ...buttons);
    });
    const rest = found.length - rows.length;
    $("#more").textContent = rest ? `And ${formatNumber(rest)} more.` : rows.length ? "" : "None.";
  }
}
