// What every map shares: the streets, zooming, panning, the scale and the name under the pointer.
// Ids and labels reach the page through textContent alone, so they stay text.
const root = document.currentScript.parentElement;
const find = (selector) => root.querySelector(selector);
const data = JSON.parse(find("script[type='application/json']").textContent);
const plane = find(".plane");

function add(parent, shape, attributes = {}, title = undefined) {
  const node = document.createElementNS(plane.namespaceURI, shape);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  if (title !== undefined) add(node, "title").textContent = title;
  parent.append(node);
  return node;
}

// `draw(layer, pixel)` fills a layer; `pixel` is the width of one in the plane's units. It returns
// what can be pointed at: a list of { at, reach, text }.
function viewer(draw) {
  const { size: [width, height], perMetre, streets } = data.view;
  const [frame, tip, pointers] = [find(".frame"), find(".tip"), new Map()];
  const mostZoom = Math.max(4, Math.max(width, height) / perMetre / 400);
  let [x, y, zoom, pixel, targets, settling] = [width / 2, height / 2, 1, 1, [], null];

  frame.style.aspectRatio = `${width} / ${height}`;
  add(plane, "rect", { class: "ground", width, height });
  if (streets) {
    const [x, y, width, height] = streets.at;
    add(plane, "image", { href: streets.uri, x, y, width, height, preserveAspectRatio: "none" });
  }
  const layer = add(plane, "g");

  function place() {
    const [across, down] = [frame.clientWidth || 800, frame.clientHeight || 600];
    pixel = Math.max(width / across, height / down) / zoom;
    const within = (at, seen, whole) => seen >= whole ? whole / 2 : Math.min(Math.max(at, seen / 2), whole - seen / 2);
    [x, y] = [within(x, across * pixel, width), within(y, down * pixel, height)];
    plane.setAttribute("viewBox", [x - across * pixel / 2, y - down * pixel / 2, across * pixel, down * pixel].join(" "));
    frame.classList.toggle("zoomed", zoom > 1);
    tip.hidden = true;
    const most = (Math.min(across / 4, 160) * pixel) / perMetre;
    const power = 10 ** Math.floor(Math.log10(most));
    const metres = power * [5, 2, 1].find((times) => times * power <= most);
    find(".scale").style.width = `${(metres * perMetre) / pixel}px`;
    find(".scale").textContent = metres < 1000 ? `${metres} m` : `${metres / 1000} km`;
  }

  function redraw() {
    place();
    layer.replaceChildren();
    targets = draw(layer, pixel);
  }

  // Pixels from the middle of the frame.
  function offset({ clientX, clientY }) {
    const edges = frame.getBoundingClientRect();
    return [clientX - edges.left - edges.width / 2, clientY - edges.top - edges.height / 2];
  }

  // What lies under the pointer stays there. Marks get their size back once the zooming stops.
  function magnify(times, [right, down] = [0, 0]) {
    const next = Math.min(Math.max(zoom * times, 1), mostZoom);
    const shift = pixel * (1 - zoom / next);
    [x, y, zoom] = [x + right * shift, y + down * shift, next];
    place();
    clearTimeout(settling);
    settling = setTimeout(redraw, 80);
  }

  function pan(right, down) {
    [x, y] = [x - right * pixel, y - down * pixel];
    place();
  }

  function name(event) {
    const [right, down] = offset(event);
    let [nearest, least] = [null, Infinity];
    for (const target of targets) {
      const away = Math.hypot(target.at[0] - x - right * pixel, target.at[1] - y - down * pixel);
      if (away < least && away <= Math.max(target.reach, 12 * pixel)) [nearest, least] = [target, away];
    }
    tip.hidden = !nearest;
    if (!nearest) return;
    tip.textContent = nearest.text;
    const left = frame.clientWidth / 2 + right - tip.offsetWidth / 2;
    tip.style.left = `${Math.max(0, Math.min(left, frame.clientWidth - tip.offsetWidth))}px`;
    tip.style.top = `${Math.max(0, frame.clientHeight / 2 + down - tip.offsetHeight - 14)}px`;
  }

  plane.addEventListener("wheel", (event) => {
    if (zoom === 1 && event.deltaY >= 0) return; // The page scrolls on past the map.
    event.preventDefault();
    magnify(2 ** (-event.deltaY * (event.deltaMode ? 0.1 : 0.004)), offset(event));
  }, { passive: false });
  plane.addEventListener("dblclick", (event) => magnify(2, offset(event)));
  plane.addEventListener("pointerdown", (event) => {
    plane.setPointerCapture(event.pointerId);
    pointers.set(event.pointerId, offset(event));
    name(event);
  });
  plane.addEventListener("pointermove", (event) => {
    if (!pointers.has(event.pointerId)) return name(event);
    const [from, to] = [pointers.get(event.pointerId), offset(event)];
    const other = [...pointers].find(([id]) => id !== event.pointerId)?.[1];
    pointers.set(event.pointerId, to);
    pan((to[0] - from[0]) / pointers.size, (to[1] - from[1]) / pointers.size);
    if (!other) return;
    const apart = (finger) => Math.hypot(finger[0] - other[0], finger[1] - other[1]) || 1;
    magnify(apart(to) / apart(from), [(to[0] + other[0]) / 2, (to[1] + other[1]) / 2]);
  });
  for (const end of ["pointerup", "pointercancel"]) {
    plane.addEventListener(end, (event) => pointers.delete(event.pointerId));
  }
  plane.addEventListener("pointerleave", (event) => { tip.hidden ||= event.pointerType === "mouse"; });
  frame.addEventListener("keydown", (event) => {
    const towards = { ArrowLeft: [60, 0], ArrowRight: [-60, 0], ArrowUp: [0, 60], ArrowDown: [0, -60] }[event.key];
    if (!towards || zoom === 1) return;
    event.preventDefault();
    pan(...towards);
  });
  find(".in").addEventListener("click", () => magnify(2));
  find(".out").addEventListener("click", () => magnify(0.5));
  find(".fit").addEventListener("click", () => magnify(0));
  window.addEventListener("resize", redraw);
  return redraw;
}

const ellipse = ([x, y], rx, ry) => `M${x - rx} ${y}a${rx} ${ry} 0 1 0 ${2 * rx} 0a${rx} ${ry} 0 1 0 ${-2 * rx} 0z`;
const areaOrLine = (d) => (d.endsWith("z") ? "area" : "line");

// Shapes of one class share at most `most` paths, since a browser slows with tens of thousands.
function strokes(most = 1) {
  const found = new Map();
  return {
    add(kind, d) {
      if (!found.has(kind)) found.set(kind, { paths: [], count: 0 });
      const own = found.get(kind);
      own.paths[own.count % most] = (own.paths[own.count % most] ?? "") + d;
      own.count += 1;
    },
    draw: (layer) => [...found.keys()].sort().flatMap(
      (kind) => found.get(kind).paths.map((d) => add(layer, "path", { class: kind, d }))),
  };
}
