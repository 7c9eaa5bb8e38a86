// Keeps the page up to date, and sends what the operator does.

const STREETS_EVERY = 300_000;
let chart, panel, books, groundAt, freshness, placing;

// The token leaves the address bar, so that it isn't bookmarked or seen on a shared screen.
const linked = new URLSearchParams(location.search).get("token");
if (linked) sessionStorage.setItem("token", linked);
if (location.search) history.replaceState(null, "", location.pathname);

async function call(path, body) {
  const token = sessionStorage.getItem("token"); // With none, a proxy in front may add its own.
  const headers = token ? { authorization: `Bearer ${encodeURIComponent(token)}` } : {};
  const sending = body ? { method: "POST", body: JSON.stringify(body) } : {};
  const response = await fetch(path, { headers, signal: AbortSignal.timeout(60_000), ...sending });
  const answer = await response.json().catch(() => ({}));
  if (response.ok) return answer;
  throw Object.assign(new Error(answer.detail ?? `The service answered ${response.status}.`), { status: response.status });
}

function notify(text, lost = false) {
  Object.assign($("#notice"), { textContent: text, hidden: !text, lost });
}

async function refresh() {
  if (!(performance.now() - groundAt < STREETS_EVERY)) {
    const ground = await call("page/ground");
    $("#watch").hidden = false;
    chart ??= openChart();
    panel ??= new Panel(ground.zone, actions);
    chart.setGround(ground);
    $("#name").textContent = ground.name;
    document.title = `${ground.name} · mcs-hybrid`;
    [groundAt, freshness] = [performance.now(), ground.freshness];
  }
  const [service, fleet] = await Promise.all([call("api/service"), call("page/fleet")]);
  if (fleet.revision !== books?.revision) books = await call("page/books");
  const now = Date.parse(service.now), staleBefore = now - freshness;
  panel.showClock(now, service.speed);
  panel.showStatus(books.status, service.steps);
  panel.showHealth(service, fleet.vehicles.filter(([, time]) => time > staleBefore).length);
  panel.showList(books);
  chart.setTasks(books.tasks.features, (task) => panel.stateOf(task));
  // An instant and a recorded stint are over when they are asked for, and are marked for a slot.
  const until = (ask) => Math.max(Date.parse(ask.end), Date.parse(ask.at) + books.status.slot_minutes * 60_000);
  const live = (ask) => ["held", "paid"].includes(ask.state) && until(ask) > now;
  chart.fleet.asked = new Set(books.asks.filter(live).map((ask) => ask.user));
  chart.fleet.update(fleet.vehicles, staleBefore, service.speed);
}

async function watch() {
  const began = performance.now();
  try {
    if (!document.hidden) await refresh();
    if ($("#notice").lost) notify("");
  } catch (error) {
    if (error.status === 401) return signIn(sessionStorage.getItem("token") ? "That token isn't known to this campaign." : "");
    if (error.status === 403) return signIn("That is a vehicle's token. The page needs an operator's.");
    notify(`What you see is out of date. ${error.status ? error.message : "The service doesn't answer."}`, true);
  }
  // A large fleet is fetched less often, so that watching takes little from the service.
  setTimeout(watch, Math.min(Math.max(1000, 10 * (performance.now() - began)), books ? 5000 : 1000));
}

function signIn(problem) {
  sessionStorage.removeItem("token");
  [$("#watch").hidden, $("#sign-in").hidden, groundAt] = [true, false, undefined];
  $("#sign-in .error").textContent = problem;
}

// Sends a change once, however often it is clicked. A refusal is shown in its form.
async function send(control, path, body) {
  const problem = control.form?.querySelector(".error");
  control.disabled = true;
  try {
    notify((await call(path, body)).notices.join(" "));
    await refresh().catch(() => {});
    return true;
  } catch (error) {
    const text = error.status ? error.message : "No answer came. Look under Changes before you try again.";
    if (problem) problem.textContent = text;
    else notify(text);
    return false;
  } finally {
    control.disabled = false;
  }
}

function confirmed(question, label, path, body) {
  const form = $("#confirm form"), yes = form.querySelector(".main");
  [$("#question").textContent, yes.textContent, $("#confirm .error").textContent] = [question, label, ""];
  [$("#amount").hidden, form.amount.required, form.amount.value] = [!!body, !body, ""];
  form.onsubmit = async (event) => {
    event.preventDefault();
    if (await send(yes, path, body ?? { amount: form.amount.value.trim() })) $("#confirm").close();
  };
  chart.map.closePopup();
  $("#confirm").showModal();
}

const actions = {
  cancel: (id) => confirmed(`Cancel the task “${id}”? Nobody more is paid for it.`, "Cancel the task", "api/cancel", { ids: [id] }),
  noShow: (ask, user) => confirmed(`Did ${user} fail to deliver? The money returns to the budget, and the tasks reopen for others.`, "Report a no-show", `api/asks/${ask}/no-show`, { refund: true }),
  async undo(change) {
    try {
      const { done } = await call("api/undo", { change, dry_run: true });
      confirmed(`This ${done}.`, "Undo", "api/undo", { change });
    } catch (error) {
      notify(error.message);
    }
  },
  task(id, at) {
    const { task, layer } = chart.shapes.get(id);
    const cancel = task.status === "open" ? [button("Cancel this task", () => actions.cancel(id))] : [];
    const note = element("p", "note", `${panel.taskText(task)} · value ${number(task.value)}`);
    reveal(at ?? layer.getBounds().getCenter(), element("b", "", id), note, ...cancel);
  },
  vehicle(user) {
    const vehicle = chart.fleet.vehicles.get(user), lift = books.status.barred.includes(user);
    const ask = books.asks.findLast((each) => each.user === user);
    const seen = vehicle ? `seen ${span(panel.now - vehicle.time)} ago` : "not seen lately";
    const note = element("p", "note", [seen, lift && "barred", ask && panel.askText(ask)].filter(Boolean).join(" · "));
    const [label, question] = lift ? ["Lift the bar", `Ask ${user} again?`] : ["Bar", `Ask ${user} no more?`];
    const bar = button(label, () => confirmed(question, label, "api/bar", { users: [user], lift }));
    const at = vehicle ? chart.fleet.place(vehicle, performance.now()) : chart.map.getCenter();
    reveal(at, element("b", "", user), note, bar);
  },
};

function reveal(at, ...content) {
  $("#view").scrollIntoView({ block: "nearest" });
  chart.show(at, element("div", "", ...content));
}

function openChart() {
  const opened = new Chart((id, event) => { event.originalEvent.task = id; });
  opened.map.on("click", ({ latlng, containerPoint, originalEvent: { task } }) => {
    const user = opened.fleet.nearest(containerPoint);
    if (placing) place(latlng);
    else if (task !== undefined && !opened.fleet.asked.has(user)) actions.task(task, latlng);
    else if (user !== null) actions.vehicle(user);
  });
  return opened;
}

function place(at) {
  const fields = $("#new-task").elements;
  if (at) [fields.lat.value, fields.lon.value] = [at.lat.toFixed(5), at.wrap().lng.toFixed(5)];
  placing ??= L.circle([0, 0], { color: colour("ink"), dashArray: "4 4", weight: 2, radius: 1 }).addTo(chart.map);
  placing.setLatLng([+fields.lat.value, +fields.lon.value]).setRadius(+fields.radius_m.value);
}

$("#sign-in").onsubmit = (event) => {
  event.preventDefault();
  sessionStorage.setItem("token", event.target.token.value.trim());
  event.target.reset();
  event.target.hidden = true;
  watch();
};
$("#add").onclick = () => {
  $("#new-task").hidden = false;
  $("#map").classList.add("placing");
  place(chart.map.getCenter());
};
$("#new-task").oninput = () => place();
$("#new-task").onreset = () => {
  [$("#new-task").hidden, $("#new-task .error").textContent] = [true, ""];
  $("#map").classList.remove("placing");
  placing = void placing?.remove();
};
$("#new-task").onsubmit = async (event) => {
  event.preventDefault();
  const { wait, minutes, ...task } = Object.fromEntries(new FormData(event.target));
  const after = (later) => new Date(panel.now + later * 60_000).toISOString().replace(/\.\d+/, "");
  const tasks = [{ ...task, start: after(+wait), end: after(+wait + +minutes) }];
  if (await send($("#new-task .main"), "api/tasks", tasks)) event.target.reset();
};
$("#pause").onclick = (event) => send(event.target, books.status.paused ? "api/resume" : "api/pause", {});
$("#top-up").onclick = () => confirmed("Add to the budget.", "Top up", "api/top-up");
$("#confirm form").onreset = () => $("#confirm").close();
$("#notice").onclick = () => notify("");
$("#filter").oninput = () => panel.showList(books);
for (const tab of document.querySelectorAll(".tabs button")) {
  tab.onclick = () => {
    $('.tabs [aria-pressed="true"]').ariaPressed = "false";
    [tab.ariaPressed, panel.tab] = ["true", tab.value];
    panel.showList(books);
  };
}

watch();
