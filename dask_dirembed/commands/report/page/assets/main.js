// Open the page at the view that its address names.

async function showAddress() {
  readAddress();
  await redraw();
  await drawCard();
  drawRings();
}

enqueue(async () => {
  [nodes.ids, nodes.names] = await Promise.all([data.ids, data.names].map(load));
  drawCards();
  setUpMenus();
  await showAddress();
  setUpPicture();
  setUpButtons();
  setUpSearch();
  addEventListener("hashchange", () => enqueue(showAddress));
  drawCharts();
});
