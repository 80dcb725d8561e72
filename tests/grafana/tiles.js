// Reads stat panels with their data frames as JSON, and prints the values that Grafana would show on each.
const { JSDOM } = require("jsdom");

// The library expects a browser.
const { window } = new JSDOM("", { url: "http://localhost/" });
Object.assign(globalThis, { window, document: window.document });
globalThis.navigator ??= window.navigator;
// Standard output is for the result alone.
console.log = console.info = console.error;
const { createTheme, getFieldDisplayValues, toDataFrame } = require("@grafana/data");

const tiles = JSON.parse(require("node:fs").readFileSync(0, "utf8"));
const shown = tiles.map(({ panel, frames }) =>
  getFieldDisplayValues({
    data: frames.map(toDataFrame),
    reduceOptions: panel.options.reduceOptions,
    fieldConfig: panel.fieldConfig,
    replaceVariables: (text) => text,
    theme: createTheme(),
  }).map(({ display }) => ({ text: display.text, raw: Number.isNaN(display.numeric) ? display.text : display.numeric })),
);
process.stdout.write(JSON.stringify(shown));
