if (window.DecompressionStream) {
  const shared = await Promise.all([loadMask(), loadBackdrop()]);
  for (const root of document.querySelectorAll(".viewer")) attach(root, ...shared);
}
