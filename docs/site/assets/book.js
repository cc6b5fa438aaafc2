// Browsers give no search worker to a page that was opened from disk.
if (location.protocol === "file:") document.querySelector(".md-search").style.visibility = "hidden";
