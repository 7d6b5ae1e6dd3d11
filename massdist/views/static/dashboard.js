// The page's whole state lives in its address, so that a view can be bookmarked and Back works.
// Every piece of HTML that it inserts was escaped by the server.

const POLL_MS = 2000;
const LEAST_WIDTH = 8; // pixels of a map
const UNZOOMED = { row: null, col: null, width: null };

const $ = (id) => document.getElementById(id);
const imageOf = (name) => $(`${name}-figure`).querySelector("img");
const framesOf = (name) => JSON.parse(imageOf(name).dataset.frames ?? "[]"); // where its maps lie
let run = null;

// ---- The view

function view() {
  const asked = Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
  const pick = (name, allowed, usual = allowed[0]) =>
    allowed.includes(asked[name]) ? asked[name] : usual;
  const patches = run.patches.map(String);
  return {
    ...asked,
    tab: pick("tab", tabs()),
    case: pick("case", run.cases),
    patch: pick("patch", patches, String(run.showpiece ?? patches[0])),
    colour: pick("colour", Object.keys(run.colours)),
    layer: pick("layer", [...Object.keys(run.layers), "all"]),
    method: pick("method", Object.keys(run.methods)),
    scope: pick("scope", run.survey ? ["survey", "patch"] : ["survey"]),
    overlay: pick("overlay", ["on", "off"]),
  };
}

function tabs() {
  if (!run.cases.length) return ["run"];
  return [...(run.survey ? ["sky"] : []), "patch", "counts", "peaks", "run"];
}

function query(values) {
  return new URLSearchParams(Object.entries(values).filter(([, value]) => value != null));
}

function go(changes) {
  const asked = Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
  const { tab, patch } = view();
  // Once a patch has been opened, it stays put while better ones finish.
  location.hash = query({ ...asked, ...(tab === "patch" && { patch }), ...changes });
}

// ---- Asking the server

async function ask(url) {
  const response = await fetch(url);
  if (!response.ok) throw new Error(await response.text());
  return response;
}

function complain(error) {
  const lost = error instanceof TypeError;
  $("trouble").textContent = lost ? "The dashboard's server has stopped." : error.message;
  $("trouble").dataset.lost = lost;
  $("trouble").hidden = false;
}

// One request at a time for each element; of those that come meanwhile, only the last is made.
const slots = {};

async function load(id, url, show, again = false) {
  const slot = (slots[id] ??= {});
  const key = `${url} ${run.version}`;
  if (slot.key === key && !again) return;
  Object.assign(slot, { key, url, show });
  if (slot.busy) return;
  slot.busy = true;
  $(id).setAttribute("aria-busy", !again);
  for (let done; done !== slot.key; ) {
    done = slot.key;
    try {
      await slot.show(await ask(slot.url));
      $(id).dataset.shown = performance.now();
    } catch (error) {
      $(id).querySelector("img")?.removeAttribute("src");
      if (done === slot.key) slot.key = done = undefined; // so that it is tried again
      complain(error);
    }
  }
  slot.busy = false;
  $(id).setAttribute("aria-busy", false);
}

function part(name, values) {
  const id = `${name}-part`;
  return load(id, `${name}.html?${query(values)}`, async (response) => {
    $(id).innerHTML = await response.text();
  });
}

function figure(name, values, again = false) {
  const image = imageOf(name);
  const show = async (response) => {
    const facts = JSON.parse(response.headers.get("X-Figure"));
    const old = image.src;
    image.src = URL.createObjectURL(await response.blob());
    image.width = facts.width;
    await image.decode();
    URL.revokeObjectURL(old);
    image.dataset.frames = JSON.stringify(facts.frames);
    image.dataset.pending = facts.pending;
  };
  return load(`${name}-figure`, `${name}.png?${query(values)}`, show, again);
}

// ---- Drawing each tab

function buttons(element, name, options, chosen) {
  if (element.dataset.options !== JSON.stringify(options)) {
    element.dataset.options = JSON.stringify(options);
    element.replaceChildren(
      ...Object.entries(options).map(([value, textContent]) => {
        const onclick = () => go({ [name]: value, page: null });
        return Object.assign(document.createElement("button"), { value, textContent, onclick });
      }),
    );
  }
  for (const button of element.children) button.ariaPressed = button.value === chosen;
}

function scoped(v) {
  return { case: v.case, patch: v.scope === "patch" ? v.patch : null };
}

const TABS = {
  async sky(v) {
    buttons($("colour"), "colour", run.colours, v.colour);
    const { dataset } = imageOf("sky");
    await figure("sky", { case: v.case, colour: v.colour }, Boolean(dataset.pending));
    if (slots["sky-figure"].busy || !slots["sky-figure"].key) return;
    $("sky-pending").textContent = dataset.pending;
    if (dataset.pending && view().tab === "sky") TABS.sky(view());
  },
  async patch(v) {
    buttons($("layer"), "layer", { ...run.layers, all: "Side by side" }, v.layer);
    $("overlay").checked = v.overlay === "on";
    $("patch-readout").textContent = "";
    const { patch, layer, overlay, row, col, width } = v;
    const which = { case: v.case, patch };
    await figure("patch", { ...which, layer, overlay, row, col, width });
    await Promise.all([part("patch", which), part("locations", which), figure("locations", which)]);
  },
  counts(v) {
    buttons($("method"), "method", run.methods, v.method);
    const values = { ...scoped(v), method: v.method };
    figure("counts", values);
    part("counts", values);
  },
  peaks(v) {
    const values = { ...scoped(v), sort: v.sort, order: v.order };
    $("download").href = `peaks.csv?${query(values)}`;
    part("peaks", { ...values, page: v.page });
  },
  run: () => part("run", {}),
};

function draw() {
  if (!run) return;
  const v = view();
  $("trouble").hidden = true;
  for (const button of document.querySelectorAll("[data-tab]")) {
    const tab = button.dataset.tab;
    button.hidden = !tabs().includes(tab);
    button.ariaPressed = tab === v.tab;
    $(`${tab}-tab`).hidden = tab !== v.tab;
  }
  for (const element of document.querySelectorAll(".scope")) {
    buttons(element, "scope", { survey: "Whole survey", patch: `Patch ${v.patch}` }, v.scope);
    element.hidden = !run.survey;
  }
  $("case").value = v.case;
  $("patch").value = v.patch;
  TABS[v.tab](v);
}

function fill(id, values, useful) {
  if ([...$(id).options].map((option) => option.value).join() !== values.join()) {
    $(id).replaceChildren(...values.map((value) => new Option(value)));
  }
  $(`${id}-choice`).hidden = !useful;
}

async function follow() {
  try {
    const state = await (await ask(`state?${query({ version: run?.version })}`)).json();
    if (state.version !== run?.version) {
      run = state;
      document.title = `${run.name} · massdist`;
      $("name").textContent = run.name;
      $("state").textContent = $("state").className = run.state;
      $("banner").innerHTML = run.banner;
      $("warnings").textContent = `${run.warnings} warning${run.warnings > 1 ? "s" : ""}`;
      $("warnings").hidden = !run.warnings;
      fill("case", run.cases, run.cases.length > 1);
      fill("patch", run.patches, run.survey && run.cases.length);
      draw();
    } else if ($("trouble").dataset.lost === "true" && !$("trouble").hidden) draw();
  } catch (error) {
    complain(error);
  }
  setTimeout(follow, POLL_MS);
}

// ---- The pointer on a map

function pointAt(name, event) {
  const image = imageOf(name).getBoundingClientRect();
  const x = (event.clientX - image.left) / image.width;
  const y = (image.bottom - event.clientY) / image.height;
  for (const frame of framesOf(name)) {
    const [left, bottom, right, top] = frame.box;
    if (x < left || x > right || y < bottom || y > top) continue;
    const along = ([from, to], share) => from + share * (to - from);
    return {
      col: along(frame.x, (x - left) / (right - left)),
      row: along(frame.y, (y - bottom) / (top - bottom)),
      scale: Math.abs(frame.x[1] - frame.x[0]) / (right - left) / image.width,
    };
  }
  return null;
}

function readoutUrl(name, { row, col }) {
  const { case: chosen, patch, layer } = view();
  return `${name}.json?${query({ case: chosen, patch, layer, row, col })}`;
}

for (const name of ["sky", "patch"]) {
  $(`${name}-figure`).addEventListener("pointermove", (event) => {
    const point = pointAt(name, event);
    if (!point) return;
    load(`${name}-readout`, readoutUrl(name, point), async (response) => {
      $(`${name}-readout`).textContent = (await response.json()).text;
    });
  });
}

$("sky-figure").onclick = async (event) => {
  const point = pointAt("sky", event);
  if (!point) return;
  const { patch } = await (await ask(readoutUrl("sky", point))).json();
  if (patch != null) go({ tab: "patch", patch, page: null, ...UNZOOMED });
};

function zoomTo(row, col, width) {
  const across = width && Math.max(width, LEAST_WIDTH).toFixed(1); // with none, the server chooses
  go({ row: row.toFixed(1), col: col.toFixed(1), width: across });
}

function zoomBy(factor) {
  const frame = framesOf("patch")[0];
  if (!frame) return;
  const { x, y } = frame;
  const width = Math.max(Math.abs(x[1] - x[0]), y[1] - y[0]);
  zoomTo((y[0] + y[1]) / 2, (x[0] + x[1]) / 2, factor * width);
}

$("patch-figure").onpointerdown = (down) => {
  const start = pointAt("patch", down);
  if (!start || down.button) return;
  const box = Object.assign(document.createElement("div"), { className: "selection" });
  const stop = new AbortController();
  const listen = (kind, action) => addEventListener(kind, action, { signal: stop.signal });
  const finish = () => (stop.abort(), box.remove());
  const size = (event) => [event.clientX - down.clientX, event.clientY - down.clientY];
  listen("pointermove", (event) => {
    const [across, along] = size(event);
    box.style.left = `${down.clientX + Math.min(across, 0)}px`;
    box.style.top = `${down.clientY + Math.min(along, 0)}px`;
    box.style.width = `${Math.abs(across)}px`;
    box.style.height = `${Math.abs(along)}px`;
    document.body.append(box);
  });
  listen("pointercancel", finish);
  listen("pointerup", (event) => {
    finish();
    const [across, along] = size(event);
    const side = Math.max(Math.abs(across), Math.abs(along));
    const middle = { clientX: down.clientX + across / 2, clientY: down.clientY + along / 2 };
    const { row, col } = pointAt("patch", middle) ?? start;
    zoomTo(row, col, side > 6 ? side * start.scale : view().width);
  });
};

// ---- Controls

$("zoom-in").onclick = () => zoomBy(0.5);
$("zoom-out").onclick = () => zoomBy(2);
$("zoom-reset").onclick = () => go(UNZOOMED);
$("overlay").onchange = (event) => go({ overlay: event.target.checked ? "on" : "off" });
$("case").onchange = (event) => go({ case: event.target.value, page: null });
$("patch").onchange = (event) => {
  const { tab } = view();
  const shown = ["counts", "peaks"].includes(tab) ? { scope: "patch" } : { tab: "patch" };
  go({ patch: event.target.value, page: null, ...shown, ...UNZOOMED });
};
for (const button of document.querySelectorAll("[data-tab]")) {
  button.onclick = () => go({ tab: button.dataset.tab });
}

$("peaks-part").onclick = (event) => {
  const target = event.target.closest("[data-sort], [data-page], [data-patch]");
  const { sort, page, patch, row, col } = target?.dataset ?? {};
  const v = view();
  if (sort) {
    const again = sort === (v.sort ?? "snr") && v.order !== "rising";
    go({ sort, order: again ? "rising" : "falling", page: null });
  } else if (page) go({ page });
  else if (patch) go({ tab: "patch", patch, row, col, width: null });
};
$("peaks-part").onkeydown = (event) => {
  if (event.key === "Enter" && event.target.dataset.patch) event.target.click();
};

addEventListener("hashchange", draw);
follow();
