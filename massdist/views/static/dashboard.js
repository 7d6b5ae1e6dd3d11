// The server sees only the query, and some bookmarks hold their view after a "#".
if (location.hash.includes("=")) location.replace(`?${location.hash.slice(1)}`);

// Bokeh takes a button held for 0.3 s as a long press, and ignores the click or drag that follows.
Bokeh.require("core/ui_gestures").UIGestures.press_threshold = 60_000;
