(() => {
  "use strict";
  // Ids and labels reach the page through textContent alone, so they stay text.
  const root = document.currentScript.parentElement;
  const find = (selector) => root.querySelector(selector);
  const data = JSON.parse(find("script[type='application/json']").textContent);
  const [plane, slider, chooser, play] = [".plane", "input", "select", ".play"].map(find);
  const [width, height] = data.size;
  const lastSlot = data.slots.length - 1;
  let timer = null;

  function add(parent, shape, attributes, title) {
    const node = document.createElementNS(plane.namespaceURI, shape);
    for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
    if (title !== undefined) add(node, "title", {}).textContent = title;
    parent.append(node);
    return node;
  }

  // A task as it stands after the slot's decision, when its last chance may have passed.
  function stateOf(task, fulfilledIn, slot) {
    if (fulfilledIn <= slot) return "fulfilled";
    if (task.last <= slot) return "missed";
    return task.first <= slot ? "open" : "to come";
  }

  function drawTasks(layer, picks, slot, zoom) {
    const fulfilledIn = new Map(picks.flatMap((pick) => pick.tasks.map((t) => [t, pick.slot])));
    const counts = { fulfilled: 0, missed: 0, open: 0, "to come": 0 };
    const [ranges, marks] = [add(layer, "g", {}), add(layer, "g", {})];
    data.tasks.forEach((task, index) => {
      const state = stateOf(task, fulfilledIn.get(index), slot);
      const [cx, cy] = task.at;
      const [rx, ry] = task.radii.map((radius) => Math.max(radius, 5 * zoom));
      const title = `Task ${task.label}: ${state}`;
      counts[state] += 1;
      if (state === "open" || fulfilledIn.get(index) === slot) {
        const kind = state === "open" ? "open" : "served";
        add(ranges, "ellipse", { class: kind, cx, cy, rx, ry }, title);
      }
      if (state === "fulfilled" || state === "missed") {
        const d = state === "missed" ? "M-4 -4l8 8m0 -8l-8 8" : "M-5 0l3 4l7 -8";
        const transform = `translate(${cx} ${cy}) scale(${zoom})`;
        add(marks, "path", { class: state, d, transform }, title);
      }
    });
    return counts;
  }

  function drawUsers(layer, recruits, slot, zoom) {
    for (const [user, cx, cy] of data.positions[slot]) {
      add(layer, "circle", { class: "user", cx, cy, r: 3 * zoom }, data.users[user]);
    }
    for (const { user, at } of recruits.filter((pick) => pick.at)) {
      const [cx, cy] = at;
      add(layer, "circle", { class: "recruit", cx, cy, r: 7 * zoom }, data.users[user]);
    }
  }

  function drawScale(zoom) {
    const most = width / 5 / data.perMetre;
    const power = 10 ** Math.floor(Math.log10(most));
    const metres = power * [5, 2, 1].find((times) => times * power <= most);
    const [length, y] = [metres * data.perMetre, height + 14 * zoom];
    add(plane, "path", { class: "scale", d: `M0 ${y}h${length}` });
    const label = add(plane, "text", { x: length + 6 * zoom, y: y + 4 * zoom, "font-size": 13 * zoom });
    label.textContent = metres < 1000 ? `${metres} m` : `${metres / 1000} km`;
  }

  function describe(picks, recruits, slot, counts) {
    const paid = picks.filter((pick) => pick.slot <= slot);
    const spent = paid.reduce((sum, pick) => sum + pick.cost, 0) * data.moneyUnit;
    const tasks = Object.entries(counts).map(([state, count]) => `${count} ${state}`.replaceAll(" ", "\u00a0"));
    find(".status").textContent =
      `Slot ${slot}: ${data.slots[slot]}\nTasks: ${tasks.join(", ")}\n` +
      `Recruited now: ${recruits.length}. Spent so far: ${Number(spent.toPrecision(15))}`;
    find(".recruits").replaceChildren(...recruits.map((pick) => {
      const item = document.createElement("li");
      const served = pick.tasks.map((task) => data.tasks[task].label).join(", ");
      item.textContent = `${data.users[pick.user]} fulfils ${served || "nothing"}`;
      return item;
    }));
  }

  function draw() {
    const slot = Number(slider.value);
    const picks = data.policies[chooser.selectedIndex]?.picks ?? [];
    const recruits = picks.filter((pick) => pick.slot === slot);
    // Marks shrink less than the map does, to stay legible on a phone.
    const zoom = Math.max(1.2, Math.sqrt((1.5 * width) / (plane.clientWidth || width)));
    plane.setAttribute("viewBox", `0 0 ${width} ${height + 26 * zoom}`);
    plane.replaceChildren();
    const layer = add(plane, "svg", { width, height });
    add(layer, "rect", { class: "ground", width, height });
    const counts = drawTasks(layer, picks, slot, zoom);
    drawUsers(layer, recruits, slot, zoom);
    drawScale(zoom);
    describe(picks, recruits, slot, counts);
  }

  function go(slot) {
    slider.value = slot;
    draw();
  }

  function pause() {
    clearInterval(timer);
    timer = null;
    play.textContent = "Play";
  }

  function step(by) {
    pause();
    go(Number(slider.value) + by);
  }

  play.addEventListener("click", () => {
    if (timer !== null) return pause();
    if (Number(slider.value) === lastSlot) go(0);
    play.textContent = "Pause";
    timer = setInterval(() => {
      go(Number(slider.value) + 1);
      if (Number(slider.value) === lastSlot) pause();
    }, 700);
  });
  find(".back").addEventListener("click", () => step(-1));
  find(".next").addEventListener("click", () => step(1));
  slider.addEventListener("input", () => step(0));
  chooser.addEventListener("change", draw);
  window.addEventListener("resize", draw);
  chooser.append(...data.policies.map((policy) => new Option(policy.name)));
  draw();
})();
