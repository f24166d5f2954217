// Makes a node like another in place, so that scrolling, focus and a click under way survive.
function mend(old, fresh) {
  if (old.isEqualNode(fresh)) return;
  if (old.nodeName !== fresh.nodeName || old.nodeType !== Node.ELEMENT_NODE) {
    return old.replaceWith(fresh);
  }
  for (const name of old.getAttributeNames()) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of fresh.attributes) {
    if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  const olds = [...old.childNodes], news = [...fresh.childNodes];
  news.forEach((child, place) => (olds[place] ? mend(olds[place], child) : old.append(child)));
  olds.slice(news.length).forEach((child) => child.remove());
}

async function refresh() {
  try {
    const reply = await fetch(location.href, { signal: AbortSignal.timeout(5000) });
    if (!reply.ok) throw new Error(reply.statusText);
    const page = new DOMParser().parseFromString(await reply.text(), "text/html");
    document.title = page.title;
    mend(document.body, page.body);
  } catch {
    document.title = "No answer: pnp_fdc watch";
    document.body.className = "unserved";
  }
  setTimeout(refresh, document.hidden ? 3000 : 500);
}
setTimeout(refresh, 500);
