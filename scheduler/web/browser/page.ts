// The status page's script. The daemon renders every page, so each of them can be read without it.
import { offerControls } from "./dialog";
import { stayLive } from "./live";

document.documentElement.classList.add("scripted");

const dialog = document.querySelector("dialog");
if (dialog) offerControls(dialog);

void stayLive();
