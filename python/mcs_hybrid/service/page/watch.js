// Keeps the page up to date, and sends what the operator does.

const BACKGROUND_MILLISECONDS = 300_000; // How often the map's background is fetched again.
let liveMap, panel, campaign, backgroundTime, freshness, newTaskCircle, tasks, taskVersion;
let measured = { version: null, badSensors: [] }, isMeasuring = false;

// Remove the token from the address bar, so that it isn't bookmarked or seen on a shared screen.
const tokenInUrl = new URLSearchParams(location.search).get("token");
if (tokenInUrl) sessionStorage.setItem("token", tokenInUrl);
if (location.search) history.replaceState(null, "", location.pathname);

async function call(path, body) {
  const token = sessionStorage.getItem("token"); // Without a token, a reverse proxy may add one.
  const headers = token ? { authorization: `Bearer ${encodeURIComponent(token)}` } : {};
  const request = body ? { method: "POST", body: JSON.stringify(body) } : {};
  const response = await fetch(path, { headers, signal: AbortSignal.timeout(60_000), ...request });
  const answer = await response.json().catch(() => ({}));
  if (response.ok) return answer;
  throw Object.assign(new Error(answer.detail ?? `The service answered ${response.status}.`), { status: response.status });
}

function notify(text, isOffline = false) {
  Object.assign($("#notice"), { textContent: text, hidden: !text, isOffline });
}

const showList = () => panel.showList({ ...campaign, ...measured, tasks });

// The tasks' shapes are large, so they are fetched only when the list of tasks has changed.
async function loadCampaign() {
  const books = await call("page/books");
  if (books.taskVersion !== taskVersion) {
    const { version, columns } = await call("page/tasks"), names = Object.keys(columns);
    if (version !== books.taskVersion) return loadCampaign();
    [taskVersion, tasks] = [version, columns.id.map((_, row) => Object.fromEntries(names.map((name) => [name, columns[name][row]])))];
    liveMap.setTasks(tasks);
  }
  for (const [name, column] of Object.entries(books.progress)) tasks.forEach((task, row) => { task[name] = column[row]; });
  campaign = books;
}

// The rest of the page doesn't wait for this, since the first estimates of a long campaign are slow.
async function refreshMeasures() {
  if (isMeasuring) return;
  isMeasuring = true;
  try {
    const answer = await call(`page/measures?known=${measured.version}`);
    const isNew = answer.estimates || JSON.stringify(answer.measures) !== JSON.stringify(measured.measures);
    measured = { ...measured, ...answer };
    if (isNew) panel.unmeasured = new Set(measured.unmeasured);
    if (isNew) liveMap.setEstimates(measured.measures, measured.estimates);
  } catch (error) {
    if (error.status) notify(`The estimates are out of date. ${error.message}`, true);
  } finally {
    isMeasuring = false;
  }
}

async function refresh() {
  if (!(performance.now() - backgroundTime < BACKGROUND_MILLISECONDS)) {
    const background = await call("page/ground");
    $("#watch").hidden = false;
    liveMap ??= openMap(background);
    panel ??= new Panel(background.zone, actions);
    liveMap.setBackground(background);
    $("#name").textContent = background.name;
    $("#about").textContent = background.note;
    document.title = `${background.name} · mcs-hybrid`;
    [backgroundTime, freshness] = [performance.now(), background.freshness];
  }
  const [service, fleet] = await Promise.all([call("api/service"), call("page/fleet")]);
  if (fleet.revision !== campaign?.revision) await loadCampaign();
  if (campaign.status.measures.length) refreshMeasures();
  const now = Date.parse(service.now), staleBefore = now - freshness;
  panel.showClock(now, service.speed);
  panel.showStatus(campaign.status, service.steps);
  panel.showHealth(service, fleet.vehicles.filter(([, time]) => time > staleBefore).length, { ...campaign, ...measured });
  panel.showCoverage(campaign);
  liveMap.setStates((task) => panel.stateOf(task));
  showList();
  // An instant or a recorded stint is already over when it is asked for, so highlight it for a slot.
  const until = (ask) => Math.max(Date.parse(ask.end), Date.parse(ask.at) + campaign.status.slot_minutes * 60_000);
  const isActive = (ask) => ["held", "paid"].includes(ask.state) && until(ask) > now;
  const asked = new Set(campaign.asks.filter(isActive).map((ask) => ask.user));
  liveMap.setVehicles(fleet, asked, staleBefore, service.speed);
}

async function poll() {
  const began = performance.now();
  try {
    if (!document.hidden) await refresh();
    if ($("#notice").isOffline) notify("");
  } catch (error) {
    if (error.status === 401) return signIn(sessionStorage.getItem("token") ? "That token isn't known to this campaign." : "");
    if (error.status === 403) return signIn("That is a vehicle's token. The page needs an operator's.");
    notify(`What you see is out of date. ${error.status ? error.message : "The service doesn't answer."}`, true);
  }
  // Poll less often when a refresh is slow, as with a large fleet, to spare the service.
  setTimeout(poll, Math.min(Math.max(1000, 10 * (performance.now() - began)), campaign ? 5000 : 1000));
}

function signIn(problem) {
  sessionStorage.removeItem("token");
  [$("#watch").hidden, $("#sign-in").hidden, backgroundTime] = [true, false, undefined];
  $("#sign-in .error").textContent = problem;
}

// Sends a change, with its button disabled meanwhile. An error is shown in the button's form.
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

function confirmAndSend(question, label, path, body) {
  const form = $("#confirm form"), yes = form.querySelector(".main");
  [$("#question").textContent, yes.textContent, $("#confirm .error").textContent] = [question, label, ""];
  [$("#amount").hidden, form.amount.required, form.amount.value] = [!!body, !body, ""];
  form.onsubmit = async (event) => {
    event.preventDefault();
    if (await send(yes, path, body ?? { amount: form.amount.value.trim() })) $("#confirm").close();
  };
  liveMap.map.closePopup();
  $("#confirm").showModal();
}

const actions = {
  titleOf: (id) => liveMap.tasks.get(id)?.task.title,
  cancel: (id) => confirmAndSend(`Cancel the task “${actions.titleOf(id)}”? No more vehicles will be paid for it.`, "Cancel the task", "api/cancel", { ids: [id] }),
  noShow: (ask, user) => confirmAndSend(`Did ${user} fail to deliver? The money returns to the budget, and the tasks reopen for others.`, "Report a no-show", `api/asks/${ask}/no-show`, { refund: true }),
  async undo(change) {
    try {
      const { done } = await call("api/undo", { change, dry_run: true });
      confirmAndSend(`This ${done}.`, "Undo", "api/undo", { change });
    } catch (error) {
      notify(error.message);
    }
  },
  task(id, at) {
    const { task, shape } = liveMap.tasks.get(id);
    const cancel = task.status === "open" ? [button("Cancel this task", () => actions.cancel(id))] : [];
    const about = [task.title !== id && `task ${id}`, `value ${formatValue(task.value)}`, task.requester && `for ${task.requester}`];
    const lines = [liveMap.describeEstimate(id), panel.taskText(task), about.filter(Boolean).join(" · ")];
    const note = element("p", "note", lines.filter(Boolean).join("\n"));
    liveMap.showPopup(at ?? liveMap.boundsOf(shape).getCenter(), element("b", "", task.title), note, ...cancel);
  },
  vehicle(user) {
    const vehicle = liveMap.vehicles.get(user), lift = campaign.status.barred.includes(user);
    const ask = campaign.asks.findLast((each) => each.user === user);
    const seen = vehicle ? `seen ${formatDuration(panel.now - vehicle.time)} ago` : "not seen lately";
    const note = element("p", "note", [seen, lift && "barred", ask && panel.askText(ask)].filter(Boolean).join(" · "));
    const [label, question] = lift ? ["Lift the bar", `Ask ${user} again?`] : ["Bar", `Stop asking ${user}?`];
    const bar = button(label, () => confirmAndSend(question, label, "api/bar", { users: [user], lift }));
    const at = vehicle ? liveMap.positionOf(vehicle).toReversed() : liveMap.map.getCenter();
    liveMap.showPopup(at, element("b", "", user), note, bar);
  },
};

// A click goes to a vehicle that has been asked, else to a task, else to any other vehicle.
function openMap(background) {
  const opened = new LiveMap(background);
  opened.map.on("click", ({ latlng }) => {
    const user = opened.vehicleLayer.find(latlng, 9)?.label, task = opened.taskLayer.find(latlng, 9)?.task.id;
    if (newTaskCircle) placeNewTask(latlng);
    else if (task !== undefined && !opened.asked.has(user)) actions.task(task, latlng);
    else if (user !== undefined) actions.vehicle(user);
  });
  return opened;
}

function placeNewTask(at) {
  const fields = $("#new-task").elements;
  if (at) [fields.lat.value, fields.lon.value] = [at.lat.toFixed(5), at.wrap().lng.toFixed(5)];
  newTaskCircle ??= L.circle([0, 0], { color: colour("ink"), dashArray: "4 4", weight: 2, radius: 1, interactive: false }).addTo(liveMap.map);
  newTaskCircle.setLatLng([+fields.lat.value, +fields.lon.value]).setRadius(+fields.radius_m.value);
}

$("#sign-in").onsubmit = (event) => {
  event.preventDefault();
  sessionStorage.setItem("token", event.target.token.value.trim());
  event.target.reset();
  event.target.hidden = true;
  poll();
};
$("#add").onclick = () => {
  $("#new-task").hidden = false;
  $("#map").classList.add("placing");
  placeNewTask(liveMap.map.getCenter());
};
$("#new-task").oninput = () => placeNewTask();
$("#new-task").onreset = () => {
  [$("#new-task").hidden, $("#new-task .error").textContent] = [true, ""];
  $("#map").classList.remove("placing");
  newTaskCircle?.remove();
  newTaskCircle = undefined;
};
$("#new-task").onsubmit = async (event) => {
  event.preventDefault();
  const { wait, minutes, ...task } = Object.fromEntries(new FormData(event.target));
  const after = (later) => new Date(panel.now + later * 60_000).toISOString().replace(/\.\d+/, "");
  const tasks = [{ ...task, start: after(+wait), end: after(+wait + +minutes) }];
  if (await send($("#new-task .main"), "api/tasks", tasks)) event.target.reset();
};
$("#pause").onclick = (event) => send(event.target, campaign.status.paused ? "api/resume" : "api/pause", {});
$("#top-up").onclick = () => confirmAndSend("Add to the budget.", "Top up", "api/top-up");
$("#confirm form").onreset = () => $("#confirm").close();
$("#notice").onclick = () => notify("");
$("#filter").oninput = showList;
for (const tab of document.querySelectorAll(".tabs button")) {
  tab.onclick = () => {
    $('.tabs [aria-pressed="true"]').ariaPressed = "false";
    [tab.ariaPressed, panel.tab] = ["true", tab.value];
    showList();
  };
}

poll();
