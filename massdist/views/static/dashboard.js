// The server sees only the query, and some bookmarks hold their view after a "#".
if (location.hash.includes("=")) location.replace(`?${location.hash.slice(1)}`);

// Bokeh takes a button held for 0.3 s as a long press, and ignores the click or drag that follows.
Bokeh.require("core/ui_gestures").UIGestures.press_threshold = 60_000;

window.massdist = {
  sent: 0,
  isLeaving: false,

  // `Browser` in address.py receives these.
  signal(name, value = "") {
    const signals = Bokeh.documents[0]?.get_model_by_name("signals");
    if (signals) signals.tags = [name, value, ++this.sent];
  },

  remember(query, isStep) {
    history[isStep ? "pushState" : "replaceState"](null, "", `?${query}`);
  },

  // The address holds the whole view, so loading it again brings everything back.
  async reconnect() {
    const pause = () => new Promise((done) => setTimeout(done, 1000));
    await pause();
    if (this.isLeaving) return;
    const notice = Object.assign(document.createElement("div"), { id: "disconnected", role: "alert" });
    notice.textContent =
      "The dashboard's server is not answering. This page will come back by itself when it does.";
    document.body.append(notice);
    const isBack = () => fetch("state").then((answer) => answer.ok, () => false);
    while (!(await isBack())) await pause();
    location.reload();
  },
};

function signalFrom(event) {
  const source = event.composedPath().find((element) => element.dataset?.signal);
  if (source) massdist.signal(source.dataset.signal, source.dataset.value);
}

addEventListener("click", signalFrom);
addEventListener("keydown", (event) => {
  if (event.key === "Escape") massdist.signal("clear");
  // A button turns Enter into a click by itself.
  if (event.key === "Enter" && event.composedPath()[0].tagName === "TR") signalFrom(event);
});
addEventListener("popstate", () => massdist.signal("back", location.search.slice(1)));
addEventListener("pagehide", () => (massdist.isLeaving = true));
// A page that the browser kept while its visitor was elsewhere has lost its connection.
addEventListener("pageshow", (event) => event.persisted && location.reload());
