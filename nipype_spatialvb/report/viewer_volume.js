// Starts the viewers of a volume. It follows viewer.js in the page's one script.
if (window.DecompressionStream) {
  const shared = await Promise.all([loadMask(), loadBackdrop()]);
  for (const root of document.querySelectorAll(".viewer")) attach(root, ...shared);
}
