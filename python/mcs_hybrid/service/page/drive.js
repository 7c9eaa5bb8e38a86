// Keeps the driver's page up to date, and sends the driver's fixes and answers.

const POLL_EVERY = 3000; // In milliseconds. A demo's page polls each second.
const UPLOAD_EVERY = 10_000;
const BASE = location.pathname.replace(/drive\/*$/, ""); // A proxy may serve the page under a prefix.
let token = stored.get("token"), state = stored.get("state"), mapData = stored.get("map"), tracker, askMap, shownAsk, audio, timer;
let heard, isPolling = false, connection = null, uploadProblem = null, uploadedAt = -Infinity, answeredAt = -Infinity;
// The service's time at a time of the phone's clock. It is stored, for a reload while offline.
let clock = stored.get("clock");
const now = () => clock.service + (Date.now() - clock.phone) * clock.speed;

async function call(path, body) {
  const request = body ? { method: "POST", body: JSON.stringify(body) } : {};
  const headers = { authorization: `Bearer ${encodeURIComponent(token)}` };
  const response = await fetch(`${BASE}api/${path}`, { headers, signal: AbortSignal.timeout(15_000), ...request });
  const answer = await response.json(); // This fails for the error page of a proxy or a captive portal.
  if (response.ok) return answer;
  throw Object.assign(new Error(answer.detail), { status: response.status });
}

async function refresh() {
  const sentWith = token, sentAt = Date.now();
  const answer = await call(`drive/state?version=${state?.version ?? ""}`);
  if (token !== sentWith) return;
  // The service read its time during the request, so a slow answer can show only a large error.
  const took = Date.now() - sentAt;
  if (clock?.speed !== answer.speed || Math.abs(now() - answer.now) > took * answer.speed) {
    stored.set("clock", (clock = { service: answer.now, phone: sentAt + took / 2, speed: answer.speed }));
  }
  heard = answer.fix;
  if (answer.state) setState(answer.state);
}

function setState(next) {
  const isNew = next.stints[0] && !next.stints[0].reason && state && next.stints[0].id !== state.stints[0]?.id;
  if (tracker?.user !== next.user) {
    const wasSharing = stored.get("sharing") && state?.user === next.user;
    tracker?.setOn(false);
    tracker = new Tracker(next.user, now, render);
    tracker.setOn(Boolean(wasSharing) && isSecureContext);
  }
  if (next.version !== state?.version) setText("#refusal");
  stored.set("state", (state = next));
  showEarnings(state);
  if (isNew) announce();
}

// The map is fetched again when the ask serves more places.
async function refreshMap() {
  const { id, served } = shownAsk ?? {};
  if (!id || (id === mapData?.id && served === mapData.served)) return;
  stored.set("map", (mapData = { id, served, data: await call(`drive/asks/${id}/map`) }));
}

function showMap(position) {
  $("#map").hidden = !shownAsk || shownAsk.id !== mapData?.id || !mapData.data;
  if ($("#map").hidden) return;
  if (askMap?.data !== mapData.data) {
    askMap?.remove();
    askMap = Object.assign(new AskMap(mapData.data), { data: mapData.data });
  }
  askMap.showDriver(position);
}

async function upload() {
  if (!tracker?.queued || (tracker.isOn && heard && performance.now() - uploadedAt < UPLOAD_EVERY)) return;
  try {
    await tracker.upload((fixes) => call("positions", fixes));
    [uploadedAt, uploadProblem] = [performance.now(), null];
  } catch (error) {
    uploadProblem = error;
  }
}

async function poll() {
  if (isPolling || !token) return;
  clearTimeout(timer);
  isPolling = true;
  const sentWith = token;
  try {
    await refresh();
    connection = null;
    render();
    await upload();
    await refreshMap();
  } catch (error) {
    if (token !== sentWith) connection = null;
    else if (error.status === 401) signOut("This link no longer works", "Its token was revoked, or is for another campaign. Ask the operator for a new link.");
    else if (error.status === 403) signOut("This isn't a driver's link", "Its token doesn't belong to a vehicle. Ask the operator for your own link.");
    else connection = error;
  }
  isPolling = false;
  render();
  // The random part keeps phones that came back online together from polling together.
  timer = setTimeout(poll, (clock?.speed > 1 ? 1000 : POLL_EVERY) * (0.9 + Math.random() / 5));
}

function warnings() {
  const kept = tracker?.queued ? ` ${count(tracker.queued, "position")} saved on this phone will be sent later.` : "";
  const offline = navigator.onLine ? "The service doesn't answer" : "You are offline";
  return [
    connection && `${offline}, so no ask can reach you.${kept}`,
    !connection && uploadProblem && `The service isn't taking positions.${kept}`,
    !isSecureContext && "This page isn't on HTTPS, so it can't share your position. Ask the operator for an https:// link.",
    {
      denied: "Location is denied. Allow it for this site in the browser's settings, then turn sharing on.",
      unavailable: "The phone can't find its position. Check that its location is turned on.",
      inaccurate: "Your position is too rough to use. Allow precise location, or move outdoors.",
    }[tracker?.problem],
    tracker?.isOn && tracker.maySleep && "This browser can't keep the screen on. Sharing stops while the screen is off.",
    tracker?.isOn && stored.unsaved.has(tracker.key) && "This browser can't save positions, so a reload loses those that aren't sent yet.",
    (tracker?.isOn || heard) && audio?.state !== "running" && "Tap the page once to turn the sound on.",
  ].filter(Boolean);
}

function render() {
  const lines = token ? warnings() : [];
  if (lines.join("") !== $("#warnings").textContent) $("#warnings").replaceChildren(...lines.map((line) => element("li", "", line)));
  $("main").hidden = $("#share").hidden = !(token && state);
  if ($("main").hidden) return setText("#sharing");
  const isDemo = clock.speed > 1, isHeard = Boolean(heard) && now() - heard.time < state.max_fix_age;
  setText("#user", state.user);
  setText("#sharing", isDemo ? "The demo drives this vehicle" : !tracker.isOn ? "Not sharing your position" : tracker.position ? "Sharing your position" : "Finding your position…");
  Object.assign($("#share"), { ariaChecked: String(tracker.isOn), disabled: !isSecureContext, hidden: isDemo });
  shownAsk = showAsk(state, now(), isHeard || Boolean(tracker.position));
  showMap(tracker.position ?? (isHeard && [heard.lat, heard.lon]));
}

// A browser plays sound only after the page has been touched.
function allowSound() {
  audio ??= new AudioContext();
  audio.resume();
}

function announce() {
  scrollTo(0, 0);
  if (audio?.state !== "running") return;
  navigator.vibrate?.([200, 100, 200]);
  [660, 880, 1100].forEach((frequency, i) => {
    const tone = new OscillatorNode(audio, { frequency }), volume = new GainNode(audio, { gain: 0.4 });
    tone.connect(volume).connect(audio.destination);
    tone.start(audio.currentTime + 0.2 * i);
    tone.stop(audio.currentTime + 0.2 * i + 0.17);
  });
}

async function answer(verb) {
  // After Accept, the button that cancels moves under the thumb, so a double tap must not count.
  if (performance.now() - answeredAt < 1000) return;
  $("#accept").disabled = $("#decline").disabled = true;
  setText("#refusal");
  const { status } = await call(`asks/${shownAsk.id}/${verb}`, {}).then(() => ({ status: 200 }), (error) => error);
  if (status) await refresh().catch(() => {});
  if (status !== 200) setText("#refusal", status === 400 ? `It is too late to ${verb} this ask.` : "Your answer didn't get through. Try again.");
  $("#accept").disabled = $("#decline").disabled = false;
  if (status === 200) answeredAt = performance.now();
  render();
}

// Unsent fixes stay in the storage, for a new link of the same vehicle.
function signOut(title, advice) {
  tracker?.setOn(false);
  [token, state, tracker, mapData, heard] = [];
  for (const key of ["token", "state", "map"]) stored.set(key, null);
  setText("#user", "Driver");
  setText("#sign-in h2", title);
  setText("#sign-in p", advice);
  $("#sign-in").hidden = false;
}

// The token comes in the link's fragment, which a browser sends to no server.
function signIn(link) {
  const given = link.match(/mcs_\w+/)?.[0];
  // Remove the token from the address bar, so that it isn't shared with the page's address.
  history.replaceState(null, "", location.pathname);
  if (given && given !== token) {
    signOut("", "");
    stored.set("token", (token = given));
  }
  if (!token) return signOut("Open your own link", "Scan the QR code that the operator gave you.");
  $("#sign-in").hidden = true;
  if (state) setState(state);
  render();
  poll();
}

$("#share").onclick = () => {
  tracker.setOn(!tracker.isOn);
  render();
};
$("#accept").onclick = () => answer("accept");
$("#decline").onclick = () => answer("decline");
$("#sign-in").onsubmit = (event) => {
  event.preventDefault();
  signIn(event.target.link.value);
  event.target.reset();
};
addEventListener("click", allowSound, true);
addEventListener("hashchange", () => signIn(location.hash));
for (const name of ["online", "offline"]) addEventListener(name, poll);
document.addEventListener("visibilitychange", () => {
  tracker?.keepAwake();
  poll();
});
navigator.serviceWorker?.register(`${BASE}drive?worker=1`, { scope: `${BASE}drive` }).catch(() => {});
setInterval(render, 250);
signIn(location.hash || location.search);
