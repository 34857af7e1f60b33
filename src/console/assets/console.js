// Everything from the gateway becomes a text node, and nothing is ever parsed as HTML.

const main = document.querySelector("main");
const nav = document.querySelector("nav");
const GRAPH_SECONDS = 120;
/** For each live call, its latest opinion scores. */
const scores = new Map();
/** Counts the pages shown, so that a late answer cannot paint over a newer page. */
let visit = 0;

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), guarded(value));
    else if (value !== false && value != null) node.setAttribute(name, value === true ? "" : value);
  }
  node.append(...children.flat().filter((child) => child || child === 0));
  return node;
}
const h = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

function tell(text, kind = "good") {
  const notice = document.querySelector("#notice");
  Object.assign(notice, { textContent: text, className: kind });
  clearTimeout(tell.timer);
  tell.timer = setTimeout(() => (notice.textContent = ""), kind === "good" ? 3000 : 12000);
}

class LoggedOut extends Error {}

function guarded(action) {
  return async (event) => {
    if (event?.type === "submit") event.preventDefault();
    try {
      await action(event);
    } catch (error) {
      if (error instanceof LoggedOut) showLogin();
      else tell(error instanceof TypeError ? "The gateway does not answer." : error.message, "error");
    }
  };
}

/** A GET, or a POST if there is a body. */
async function api(path, body) {
  const response = await fetch(`/api/${path}`, {
    method: body === undefined ? "GET" : "POST",
    headers: { "X-Tipring": "1", "Content-Type": "application/json" },
    body: typeof body === "string" ? body : JSON.stringify(body),
  });
  const text = await response.text();
  if (response.status === 401 && path !== "login") throw new LoggedOut();
  if (!response.ok) throw new Error(text);
  return text ? JSON.parse(text) : null;
}

const linePath = (name) => `lines/${encodeURIComponent(name)}`;
const minutes = (seconds) => `${Math.floor(seconds / 60)}:${String(seconds % 60).padStart(2, "0")}`;
const heading = (title, badge, kind) =>
  h("div", { class: "row" }, h("h3", {}, title), h("span", { class: `badge ${kind}` }, badge));
const table = (head, rows) =>
  h("table", {}, h("tr", {}, head.map(([text, kind]) => h("th", { class: kind }, text))),
    rows.map((row) => h("tr", {}, row.map((cell, place) => h("td", { class: head[place][1] }, cell)))));

function showLogin() {
  visit += 1;
  nav.hidden = true;
  const password = h("input", { id: "password", type: "password", autocomplete: "current-password" });
  const onsubmit = async () => {
    await api("login", password.value);
    tell("");
    await show();
  };
  main.replaceChildren(h("form", { class: "card login", onsubmit },
    h("p", {}, h("label", { for: "password" }, "The console's password")),
    h("div", { class: "row" }, password, h("button", { class: "main" }, "Log in"))));
  password.focus();
}

// Status

function qualityOf(call) {
  const quality = call.quality;
  if (!quality) return [];
  const history = [...(scores.get(call.id) ?? []), quality.mos].slice(-GRAPH_SECONDS);
  scores.set(call.id, history);
  const span = Math.max(history.length - 1, 10);
  const points = history.map((mos, second) => `${second},${4.7 - mos}`).join(" ");
  const echo = quality.echo_loss_db ? `, echo loss ${quality.echo_loss_db} dB` : "";
  const kind = quality.mos >= 4 ? "good" : quality.mos >= 3.3 ? "warning" : "error";
  return [
    h("p", { class: "soft" }, h("b", { class: kind }, `MOS ${quality.mos.toFixed(1)}`),
      ` · loss ${quality.loss_percent.toFixed(1)}%, jitter ${quality.jitter_ms.toFixed(1)} ms${echo}`),
    svg("svg", { class: "graph", viewBox: `0 0 ${span} 3.9`, preserveAspectRatio: "none", role: "img",
      "aria-label": `The opinion score over the last ${history.length} seconds` }, svg("polyline", { points })),
  ];
}

function callView(call) {
  const details = [call.state, minutes(call.seconds), call.codec?.toUpperCase(), call.encrypted && "encrypted",
    call.data && "fax", call.redirected_by && `forwarded by ${call.redirected_by}`,
    call.answered_by && `answered by ${call.answered_by}`];
  return h("div", { class: "call" },
    h("p", {}, call.direction === "in" ? "From " : "To ", h("b", {}, call.party),
      h("span", { class: "soft" }, ` · ${details.filter(Boolean).join(", ")}`)),
    qualityOf(call));
}

function accountCard(account) {
  const state = account.registered ? "registered" : account.ready ? "ready" : "not registered";
  return h("section", { class: "card" }, heading(account.name, state, account.ready ? "good" : "error"),
    h("p", { class: "soft" }, account.server ?? "Looking for the server…"),
    account.error && h("p", { class: "error" }, account.error));
}

function lineCard(line) {
  const forwarding = line.services.forward_always;
  const notes = [forwarding.active && `All calls go to ${forwarding.number}.`,
    line.services.do_not_disturb && "Do not disturb is on.", line.message_waiting && "A message waits."];
  const kind = line.error ? "error" : line.state === "idle" ? "soft" : "good";
  return h("section", { class: "card" }, heading(line.name, line.error ? "out of service" : line.state, kind),
    h("p", { class: "soft" }, `${line.number} on ${line.account}`),
    line.error && h("p", { class: "error" }, line.error),
    notes.filter(Boolean).map((note) => h("p", { class: "warning" }, note)), line.calls.map(callView));
}

async function statusPage() {
  const status = await api("status");
  const live = new Set(status.lines.flatMap((line) => line.calls.map((call) => call.id)));
  [...scores.keys()].filter((id) => !live.has(id)).forEach((id) => scores.delete(id));
  return [h("h2", {}, "Accounts"), h("div", { class: "cards" }, status.accounts.map(accountCard)),
    h("h2", {}, "Lines"), h("div", { class: "cards" }, status.lines.map(lineCard))];
}

// Calls

function rung({ label, entry }, start) {
  const time = h("span", { class: "soft" }, ((entry.unix_micros - start) / 1e6).toFixed(3));
  const arrow = (right) => h("span", { class: `arrow ${right ? "rightwards" : "leftwards"}` }, label);
  if (entry.kind === "line") return h("div", { class: "rung" }, time, arrow(entry.from_telephone), h("span"));
  return h("details", {}, h("summary", { class: "rung" }, time, h("span"), arrow(!entry.inbound)),
    h("pre", {}, entry.text));
}

async function ladderPage(call) {
  const title = h("h2", {}, h("a", { href: "#calls" }, "Calls"), ` / ${call}`);
  const rungs = await api(`calls/${call}/ladder`).catch((error) => {
    if (error instanceof LoggedOut) throw error;
    return error.message;
  });
  if (typeof rungs === "string") return [title, h("p", { class: "card" }, rungs)];
  const head = ["Time", "Telephone ↔ tipring", "tipring ↔ network"].map((text) => h("b", {}, text));
  return [title,
    h("p", {}, "Open a message to read it whole, or ", h("a", { href: `/api/calls/${call}/pcap` }, "download the pcap"), "."),
    h("div", { class: "card" }, h("div", { class: "rung" }, head),
      rungs.map((each) => rung(each, rungs[0].entry.unix_micros)))];
}

async function callsPage(call) {
  if (call) return ladderPage(Number(call));
  const party = (call) => (call.withheld ? "withheld" : [call.name, call.number].filter(Boolean).join(" ") || "unavailable");
  const row = (call) => [
    h("a", { href: `#calls/${call.id}` }, call.time.slice(5, 16).replace("T", " ")), call.line,
    `${call.direction === "in" ? "from" : "to"} ${party(call)}`, call.answered ? minutes(call.seconds) : "–",
    call.quality?.mos.toFixed(1) ?? "–", call.reason];
  const calls = (await api("calls")).reverse();
  const head = [["When"], ["Line", "wide"], ["Party"], ["Length", "wide"], ["MOS", "wide"], ["Why it ended"]];
  return [h("h2", {}, "Calls"),
    h("div", { class: "card" }, calls.length ? table(head, calls.map(row)) : "There has been no call yet.")];
}

// Dial plan

/** Runs `work`, and shows its result unless it has been started again since. */
function latestOnly(work, showResult) {
  let count = 0;
  return guarded(async () => {
    const mine = ++count;
    const result = await work();
    if (mine === count) showResult(result);
  });
}

function keypad(path, editor) {
  const keys = h("input", { id: "keys", type: "tel", "aria-label": "Keys to try", autocomplete: "off" });
  const outcome = h("div", { id: "outcome", "aria-live": "polite" });
  const stepRow = (step) => [h("b", {}, step.key), step.wait_ms == null ? "decide" : `wait\u00A0${step.wait_ms / 1000}\u00A0s`,
    [...step.alive, step.more && `${step.more} more`].filter(Boolean).join(", ")];
  const update = latestOnly(
    () => keys.value && api(`${path}/try`, { text: editor.value, keys: keys.value }).catch(() => ({})),
    (result) => outcome.replaceChildren(...(!result ? [] : !result.attempt ? ["Mend the plan first."] : [
      h("p", {}, h("b", {}, result.summary)),
      h("p", { class: "soft" }, result.attempt.rule ? `The rule is ${result.attempt.rule}.` : ""),
      table([["Key"], ["Then"], ["Rules still alive"]], result.attempt.steps.map(stepRow))])));
  const button = (label, change) => h("button", { onclick: () => update((keys.value = change(keys.value))) }, label);
  keys.addEventListener("input", update);
  const view = h("section", { class: "card" }, h("h3", {}, "Try a number"),
    h("p", { class: "soft" }, "It runs on the text in the editor, saved or not. Nothing is dialled."),
    h("div", { class: "row" }, keys, button("Clear", () => "")),
    h("div", { class: "keypad" }, [..."123456789*0#"].map((key) => button(key, (before) => before + key))), outcome);
  return { view, update };
}

function selectLine(editor, number) {
  const lines = editor.value.split("\n");
  const start = lines.slice(0, number - 1).reduce((sum, line) => sum + line.length + 1, 0);
  editor.focus();
  editor.setSelectionRange(start, start + (lines[number - 1] ?? "").length);
  editor.scrollTop = ((number - 4) * editor.scrollHeight) / lines.length;
}

async function planPage(wanted) {
  const names = (await api("status")).lines.map((line) => line.name);
  const name = names.includes(wanted) ? wanted : names[0];
  const path = `${linePath(name)}/plan`;
  const plan = await api(path);
  const editor = h("textarea", { id: "editor", wrap: "off", spellcheck: "false", autocapitalize: "off", "aria-label": "The dial plan" }, plan.text);
  const [gutter, list] = [h("pre", { class: "gutter", "aria-hidden": "true" }), h("div", { id: "findings", "aria-live": "polite" })];
  const tester = keypad(path, editor);
  const check = latestOnly(() => api(`${path}/check`, { text: editor.value }), (findings) => {
    const marks = new Map(findings.toReversed().map((finding) => [finding.line, finding.severity]));
    gutter.replaceChildren();
    editor.value.split("\n").forEach((_, place) => gutter.append(h("span", { class: marks.get(place + 1) }, place + 1)));
    gutter.scrollTop = editor.scrollTop;
    const item = ({ severity, line, message }) =>
      h("button", { class: `finding ${severity}`, onclick: () => selectLine(editor, line) }, `Line ${line}, ${severity}: ${message}`);
    list.replaceChildren(...(findings.length ? findings.slice(0, 200).map(item) : [h("p", { class: "good" }, "The checker finds nothing wrong.")]));
  });
  let pause;
  editor.addEventListener("scroll", () => (gutter.scrollTop = editor.scrollTop));
  editor.addEventListener("input", () => {
    clearTimeout(pause);
    pause = setTimeout(() => check().then(tester.update), 300);
  });
  const save = async () => {
    const text = editor.value;
    Object.assign(plan, await api(path, { text, version: plan.version }), { text });
    tell("Saved, and in force. The version before is kept beside the file.");
  };
  show.hasUnsavedWork = () => !plan.shipped && editor.value !== plan.text;
  check();
  const choice = h("select", { onchange: () => (location.hash = `plan/${encodeURIComponent(choice.value)}`) },
    names.map((each) => h("option", { selected: each === name }, each)));
  const about = plan.shipped
    ? `${plan.name}. To save changes, write a file that extends it, and name that as the line's dialplan.` : plan.name;
  return [h("h2", {}, "Dial plan"), h("div", { class: "workbench" },
    h("section", { class: "card" },
      h("div", { class: "row" }, h("label", {}, "Line", choice), h("button", { id: "save", class: "main", disabled: plan.shipped, onclick: save }, "Save and reload")),
      h("p", { class: "soft" }, about), h("div", { class: "editor" }, gutter, editor), list),
    tester.view)];
}

// Services

function servicesCard(line) {
  const store = async (wish, undo) => {
    await api(`${linePath(line.name)}/services`, wish).catch((error) => {
      undo();
      throw error;
    });
    Object.assign(line.services, wish);
    tell(`Stored for ${line.name}.`);
  };
  const toggle = (key, label) => {
    const onchange = () => store({ [key]: box.checked }, () => (box.checked = line.services[key]));
    const box = h("input", { type: "checkbox", name: key, checked: line.services[key], onchange });
    return h("div", {}, h("label", {}, box, label));
  };
  const forwarding = (key, label) => {
    const target = line.services[key];
    const box = h("input", { type: "checkbox", name: key, checked: target.active });
    const number = h("input", { type: "tel", name: `${key}_number`, value: target.number, placeholder: "to the number", "aria-label": `${label}: number` });
    const delay = key === "forward_no_reply" && h("input", { type: "number", name: "delay", min: 1, max: 180, value: target.delay_seconds ?? 20 });
    const onchange = () => {
      if (box.checked && !number.value) return number.focus();
      const wish = { active: box.checked, number: number.value, delay_seconds: delay ? Number(delay.value) : undefined };
      return store({ [key]: wish }, () => (box.checked = line.services[key].active));
    };
    return h("div", { class: "row service", onchange }, h("label", {}, box, label), number, delay && h("label", {}, "after", delay, "seconds"));
  };
  const ring = async () => {
    await api(`${linePath(line.name)}/ring`, {});
    tell(`${line.name} rings now, if it is on hook.`);
  };
  return h("section", { class: "card" }, heading(line.name, line.number, "soft"),
    line.services.forwarded_by_network && h("p", { class: "warning" }, "The network forwards all calls; #21# on the telephone ends that."),
    forwarding("forward_always", "Forward always"), forwarding("forward_busy", "Forward when busy"),
    forwarding("forward_no_reply", "Forward on no reply"), toggle("waiting", "Call waiting"),
    toggle("do_not_disturb", "Do not disturb"), toggle("reject_anonymous", "Reject anonymous calls"),
    h("p", {}, h("button", { name: "ring", onclick: ring }, "Test ring")));
}

async function servicesPage() {
  return [h("h2", {}, "Services"), h("p", { class: "soft" }, "The gateway serves these itself. Each change is stored at once."),
    h("div", { class: "cards" }, (await api("status")).lines.map(servicesCard))];
}

// Pages

const PAGES = new Map([["status", statusPage], ["calls", callsPage], ["plan", planPage], ["services", servicesPage]]);

async function show() {
  const [wanted, argument] = location.hash.slice(1).split("/");
  const name = PAGES.has(wanted) ? wanted : "status";
  const mine = ++visit;
  show.hasUnsavedWork = null;
  if (name === "status") setTimeout(() => mine === visit && guarded(show)(), 1000);
  const content = await PAGES.get(name)(argument && decodeURIComponent(argument));
  if (mine !== visit) return;
  nav.hidden = false;
  for (const link of nav.querySelectorAll("a")) link.ariaCurrent = link.hash === `#${name}` ? "page" : null;
  main.replaceChildren(...content);
}

addEventListener("hashchange", guarded((event) => {
  if (show.hasUnsavedWork?.() && !confirm("Leave the dial plan without saving?")) return history.replaceState(null, "", event.oldURL);
  return show();
}));
addEventListener("beforeunload", (event) => show.hasUnsavedWork?.() && event.preventDefault());
document.querySelector("#logout").addEventListener("click", guarded(() => api("logout", {}).then(showLogin)));
guarded(show)();
