// Reviewing one event: each change is tried at once, and nothing is kept until it is saved.

import { byId, fill, fillFacts, html, say } from "./dom.js";
import { facts } from "./detail.js";
import { isRetracted, position } from "./events.js";
import { PickLanes } from "./pick_lanes.js";
import { ask } from "./service.js";
import { change, logIn, session } from "./session.js";
import { dateAndTime, fixed, toMs } from "./formatting.js";

export class Editor {
  /** `onSaved` is given the event's new revision. */
  constructor(onSaved) {
    this.onSaved = onSaved;
    this.lanes = new PickLanes(() => this.try({ picks: true }));
    byId("editor-kind").onchange = () => this.try({ kind: true });
    byId("editor-comment").oninput = () => (this.edits.comment = true);
    byId("editor-save").onclick = () => this.save(this.changes);
    byId("editor-restore").onclick = () => this.save({ restore: true });
    byId("editor-undo").onclick = () => this.open(this.id);
    byId("editor-login").onclick = logIn;
    byId("editor-close").onclick = () => this.mayClose() && byId("editor").close();
    byId("editor").oncancel = (cancel) => this.mayClose() || cancel.preventDefault();
    addEventListener("session", () => this.showRights());
  }

  async open(id, said = "") {
    if (id !== this.id) for (const part of ["editor-facts", "pick-lanes", "editor-history"]) fill(part, []);
    Object.assign(this, { id, path: `events/${encodeURIComponent(id)}`, edits: {}, stored: null, trial: null, isWarned: false });
    say("editor-title", `Event ${id}`);
    say("editor-note", said, "good");
    if (!byId("editor").open) byId("editor").showModal();
    this.showRights();
    try {
      const opened = await ask(`${this.path}/review`);
      if (id !== this.id) return;
      this.stored = opened.event;
      this.lanes.open(opened);
      byId("editor-kind").value = isRetracted(this.stored) ? "reject" : this.stored.kind;
      byId("editor-comment").value = this.stored.review?.comment ?? "";
      byId("editor-restore").hidden = !this.stored.review;
      fillFacts("editor-facts", facts(this.stored));
      fill("editor-history", opened.history.length > 1 ? opened.history : [], (revision) => html("li", {}, described(revision)));
      this.showRights();
    } catch (error) {
      say("editor-note", `This event could not be loaded: ${error.message}.`, "warning");
    }
  }

  showRights() {
    this.lanes.isEditable = Boolean((session.user || this.isEdited) && this.stored?.final);
    byId("editor").classList.toggle("editable", this.lanes.isEditable);
    byId("editor-login").hidden = !session.has_users || Boolean(session.user);
  }

  /** The page goes on following the service behind the editor, and may learn of a later revision. */
  notice(brief) {
    if (!byId("editor").open || !this.stored || brief?.id !== this.id || brief.revision <= this.stored.revision || this.isSaving) return;
    if (!this.isEdited) return this.open(this.id);
    say("editor-note", "Somebody else has changed this event, so your changes cannot be saved. Undo shows theirs.", "warning");
  }

  get isEdited() {
    return Object.keys(this.edits ?? {}).length > 0;
  }

  mayClose() {
    if (!this.isEdited || this.isWarned) return true;
    this.isWarned = true;
    say("editor-note", "Your changes are not saved. Close again to give them up.", "warning");
    return false;
  }

  get changes() {
    const [{ picks, kind, comment }, chosen] = [this.edits, byId("editor-kind").value];
    return {
      ...(picks && { picks: this.lanes.picks.map(({ sensor, phase, at_s }) => ({ sensor, phase, at_s })) }),
      ...(kind && (chosen === "reject" ? { reject: true } : { kind: chosen })),
      ...(comment && { comment: byId("editor-comment").value }),
    };
  }

  /** One trial at a time: keys that are held down ask for many, and only the last counts. */
  async try(edits) {
    Object.assign(this.edits, edits);
    [this.isWarned, this.isAhead] = [false, Boolean(this.trial)];
    if (this.trial) return;
    const trial = (this.trial = change(`${this.path}/preview`, { revision: this.stored.revision, ...this.changes }));
    const [answer, error] = await trial.then((given) => [given], (fault) => [null, fault]);
    if (trial !== this.trial) return;
    this.trial = null;
    if (this.isAhead) return this.try({});
    if (error) return say("editor-note", `This cannot be saved: ${error.message}.`, "warning");
    this.lanes.judged(answer);
    fillFacts("editor-facts", facts({ ...answer.event, review: null, flags: answer.event.flags.filter((flag) => flag !== "reviewed") }));
    const moved = answer.moved_m ? `It moves ${fixed(answer.moved_m, 1)} m from ${position(this.stored)}. ` : "";
    say("editor-note", `${moved}Not saved yet.`, "info");
  }

  async save(changes) {
    if (this.isSaving) return;
    [this.isSaving, this.trial] = [true, null];
    try {
      const { event } = await change(`${this.path}/review`, { revision: this.stored.revision, ...changes });
      await this.open(this.id, `Saved as revision ${event.revision}.`);
      this.onSaved(event);
    } catch (error) {
      say("editor-note", `Not saved: ${error.message}.`, "warning");
    }
    this.isSaving = false;
  }
}

function described(revision) {
  const { review, magnitude, kind, flags } = revision;
  const who = review ? `${review.by}, ${dateAndTime(toMs(review.time))}` : flags.includes("imported") ? "imported" : "automatic";
  const what = [isRetracted(revision) ? "rejected" : kind, magnitude !== null && `M ${fixed(magnitude, 2)}`, position(revision), review?.comment];
  return `Revision ${revision.revision} (${who}): ${what.filter(Boolean).join("; ")}`;
}
