// Keyboard shortcuts, row selection and form behaviour. An element with data-key is activated by that key.
"use strict";

const all = (selector) => [...document.querySelectorAll(selector)];
const one = (selector) => document.querySelector(selector);
const rows = all("tr[data-row]");
const boxes = all('[data-bulk] [name="days"]');
const currentRow = () => document.activeElement.closest("tr[data-row]");

function move(step) {
  const row = rows[Math.min(rows.length - 1, Math.max(0, rows.indexOf(currentRow()) + step))];
  row?.querySelector("[data-open]").focus({ preventScroll: true });
  row?.scrollIntoView({ block: "nearest" });
}

function countSelected() {
  const selected = boxes.filter((box) => box.checked).length;
  const matching = one('[name="matching"]');
  if (matching && selected < boxes.length) matching.checked = false;
  one("[data-selected]").textContent = matching?.checked ? matching.dataset.selects : `${selected} selected`;
  one("[data-all]").checked = selected === boxes.length;
  one("[data-all]").indeterminate = selected > 0 && selected < boxes.length;
}

const toggleCurrent = () => currentRow()?.querySelector('[name="days"]')?.click();

function askWhy(choice) {
  if (!boxes.some((box) => box.checked)) toggleCurrent();
  one('.bulk [name="choice"]').value = choice;
  one('.bulk [name="reason"]').focus({ preventScroll: true });
}

const commands = {
  j: () => move(1),
  k: () => move(-1),
  o: () => currentRow()?.querySelector("[data-open]").click(),
  ...(boxes.length && { x: toggleCurrent }),
  ...Object.fromEntries(all(".bulk [data-choice-key]").map((option) => [option.dataset.choiceKey, () => askWhy(option.value)])),
};

function press(element) {
  if (element.type === "search") return element.select();
  element.click();
  if (element.type === "radio") element.form.elements[element.dataset.needs ?? "reason"].focus();
}

document.addEventListener("keydown", (event) => {
  const typing = event.target.matches('select, textarea, input:not([type="checkbox"], [type="radio"])');
  if (event.target.matches("textarea") && event.key === "Enter" && (event.ctrlKey || event.metaKey)) event.target.form.requestSubmit();
  if (typing && event.key === "Escape") event.target.blur();
  if (typing || event.metaKey || (event.ctrlKey || event.altKey) && !event.getModifierState("AltGraph")) return;
  const element = all("[data-key]").find((candidate) => candidate.dataset.key === event.key);
  if (!element && !Object.hasOwn(commands, event.key)) return;
  event.preventDefault();
  if (element) press(element);
  else commands[event.key]();
});

for (const row of rows) {
  row.addEventListener("click", (event) => {
    if (!event.target.closest("a, .pick") && getSelection().isCollapsed) row.querySelector("[data-open]").click();
  });
}

if (boxes.length) {
  const checkAll = (checked) => boxes.forEach((box) => (box.checked = checked));
  one("[data-all]").addEventListener("input", ({ target }) => checkAll(target.checked));
  one('[name="matching"]')?.addEventListener("input", ({ target }) => target.checked && checkAll(true));
  one("[data-bulk]").addEventListener("change", countSelected);
  addEventListener("pageshow", countSelected);
}

for (const select of all("[data-filters] select")) select.addEventListener("change", () => select.form.submit());

// A field shows, and is sent, only with the choice that needs it.
function showFields(form) {
  const needed = form.querySelector('[name="choice"]:checked, [name="choice"] :checked')?.dataset.needs;
  for (const label of form.querySelectorAll("[data-field]")) {
    const [field, shown] = [label.control, label.dataset.field === needed];
    label.hidden = field.disabled = !shown;
    field.required = shown && field.type !== "file";
  }
  return needed;
}

for (const form of all("[data-decide]")) {
  showFields(form);
  addEventListener("pageshow", () => showFields(form));
  form.addEventListener("change", ({ target }) => {
    if (target.name !== "choice") return;
    // A value is for one day, and pasted values are for one series.
    const needed = showFields(form);
    const options = [...(form.elements.days.options ?? [])];
    for (const option of options) option.disabled = (needed === "value" && !("oneDay" in option.dataset)) || (needed === "values" && "incident" in option.dataset);
    if (options.length && (!form.elements.days.dataset.chosen || form.elements.days.selectedOptions[0].disabled)) options.find((option) => !option.disabled).selected = true;
  });
  form.elements.days.addEventListener("change", ({ target }) => (target.dataset.chosen = "yes"));
}

// A reason code can stand in for the free text.
for (const code of all('form[method="post"] select[name="reason_code"]')) {
  const update = () => (code.form.elements.reason.required = !code.value);
  code.addEventListener("change", update);
  addEventListener("pageshow", update);
}

// The file's text goes into the form, where the reviewer sees it. Excel writes "Unicode text" as UTF-16.
for (const picker of all("[data-fills]")) {
  const field = picker.form.elements[picker.dataset.fills];
  picker.addEventListener("change", async () => {
    if (!picker.files.length) return;
    const bytes = new Uint8Array(await picker.files[0].arrayBuffer());
    field.value = new TextDecoder(bytes[0] === 0xff ? "utf-16le" : "utf-8").decode(bytes);
    history.replaceState({ fileText: field.value }, "");
  });
  // On going back, a browser restores only what was typed.
  addEventListener("pageshow", () => (field.value ||= history.state?.fileText ?? ""));
}

// On a phone the calendar scrolls, and starts at its newest days.
for (const calendar of all(".calendar")) calendar.scrollLeft = calendar.scrollWidth;

for (const button of all("[data-busy]")) {
  const idle = button.textContent;
  button.form.addEventListener("submit", () => Object.assign(button, { disabled: true, textContent: button.dataset.busy }));
  addEventListener("pageshow", () => Object.assign(button, { disabled: false, textContent: idle }));
}

one("[data-back]")?.addEventListener("click", ({ target }) => {
  if (target.dataset.back === "afresh" && document.referrer) location.assign(document.referrer);
  else history.back();
});
