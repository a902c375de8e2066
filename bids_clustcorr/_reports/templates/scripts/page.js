// Copying the methods text, and unfolding everything for print.

const copy = document.getElementById("copy");
if (copy) {
  copy.hidden = false;
  copy.addEventListener("click", () => {
    // Not the clipboard's own interface, which a page from a file or from plain HTTP may not use.
    getSelection().selectAllChildren(document.getElementById("methods-text"));
    copy.textContent = document.execCommand("copy") ? "Copied" : "Selected: now copy it";
  });
}

let unfolded = [];
addEventListener("beforeprint", () => {
  unfolded = [...document.querySelectorAll("details:not([open])")];
  for (const each of unfolded) each.open = true;
});
addEventListener("afterprint", () => unfolded.forEach((each) => (each.open = false)));
