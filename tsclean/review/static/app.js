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
  one("[data-selected]").textContent = `${selected} selected`;
  one("[data-all]").checked = selected === boxes.length;
  one("[data-all]").indeterminate = selected > 0 && selected < boxes.length;
}

const toggleCurrent = () => currentRow()?.querySelector('[name="days"]')?.click();

function askWhyAccept() {
  if (!boxes.some((box) => box.checked)) toggleCurrent();
  one('.bulk [name="reason"]').focus({ preventScroll: true });
}

const commands = {
  j: () => move(1),
  k: () => move(-1),
  o: () => currentRow()?.querySelector("[data-open]").click(),
  ...(boxes.length && { x: toggleCurrent, a: askWhyAccept }),
};

function press(element) {
  if (element.type === "search") return element.select();
  element.click();
  if (element.type === "radio") element.form.elements[element.value === "value" ? "value" : "reason"].focus();
}

document.addEventListener("keydown", (event) => {
  const typing = event.target.matches('select, input:not([type="checkbox"], [type="radio"])');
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
  one("[data-all]").addEventListener("input", ({ target }) => boxes.forEach((box) => (box.checked = target.checked)));
  one("[data-bulk]").addEventListener("change", countSelected);
  addEventListener("pageshow", countSelected);
}

for (const select of all("[data-filters] select")) select.addEventListener("change", () => select.form.submit());

one(".decide")?.addEventListener("change", ({ currentTarget: { elements } }) => {
  const entering = elements.choice.value === "value";
  elements.value.required = entering;
  // A value is for one day, which is the last option.
  if (entering && elements.days.options) elements.days.selectedIndex = elements.days.length - 1;
});

for (const button of all("[data-busy]")) {
  const idle = button.textContent;
  button.form.addEventListener("submit", () => Object.assign(button, { disabled: true, textContent: button.dataset.busy }));
  addEventListener("pageshow", () => Object.assign(button, { disabled: false, textContent: idle }));
}

one("[data-back]")?.addEventListener("click", ({ target }) => {
  if (target.dataset.back === "afresh" && document.referrer) location.assign(document.referrer);
  else history.back();
});
