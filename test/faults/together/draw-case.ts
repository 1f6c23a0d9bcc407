// Draws a case: a pipeline, a few uploads under one key, and what goes wrong meanwhile.
import type { Settings } from '../../../packages/contract/index.js';
import { Dice } from './dice.js';
import type { Kind } from './draw-archives.js';
import { archiveOf, drawChanges, drawFile, drawFlaws, drawKind, drawMembers, inFolder } from './draw-archives.js';
import { drawFilters, drawSettings } from './draw-settings.js';
import { endingOf } from './formats.js';
import {
  type ArchivePlan,
  type CasePlan,
  type Cut,
  type FaultsPlan,
  type MemberPlan,
  type Moment,
  TOP_FOLDERS,
} from './plans.js';

const FLAKY_REQUESTS = { throttled: 0.03, serverError: 0.02, answerLost: 0.03, slow: 0.05, bodyReset: 0.1 };
const FLAKY_MESSAGES = { repeated: 0.3, delayed: 0.15, deleteLost: 0.05, staleReads: 0.5, batchEntryLost: 0.2 };
const SMALL_SCALES = [1 / 1024, 1 / 1024, 1 / 4096];
const HASTES = [{}, {}, {}, { secondsPerLook: 50 }, { outOfTimeAfter: ['PutObject'] }];

/** Puts the members where a sender might: under the top folders that are stripped, or by mistake elsewhere. */
function drawLayout(dice: Dice, kind: Kind, members: MemberPlan[], settings: Settings, mayBeEmpty: boolean) {
  const { stripComponents, nestedDepth } = settings;
  const folders = TOP_FOLDERS.slice(0, stripComponents);
  const [top, below] = [folders.join(''), folders.slice(1).join('')];
  const layout = dice.weighted({
    usual: 12,
    lostTop: top ? 2 : 0,
    twoTops: top ? 1 : 0,
    wrapped: top && nestedDepth ? 1 : 0.3,
    wrappedWithTop: top && nestedDepth ? 1 : 0,
    empty: mayBeEmpty && ['zip', 'tar'].includes(kind.format) ? 0.8 : 0,
    emptyGzip: mayBeEmpty && kind.compression === 'gz' ? 3 : 0,
  });
  if (layout === 'emptyGzip') return archiveOf(dice, { ...kind, format: 'lone' }, [{ name: '', id: 0, size: 0 }]);
  const wrap = (folder: string) => [
    { name: 'artifact.tar', archive: archiveOf(dice, { format: 'tar' }, inFolder(folder, members)) },
  ];
  if (kind.format === 'lone') {
    const zip = () => ({ name: '', archive: archiveOf(dice, { format: 'zip' }, inFolder(below, members)) });
    return archiveOf(dice, kind, [dice.chance(0.4) ? zip() : drawFile(dice, '', 6)]);
  }
  const laidOut = {
    usual: () => [...(top && dice.chance(0.5) ? [{ name: top }] : []), ...inFolder(top, members)],
    lostTop: () => inFolder(below, members),
    twoTops: () => [...inFolder(top, members), ...inFolder(`other/${below}`, [drawFile(dice)])],
    wrapped: () => wrap(below),
    wrappedWithTop: () => wrap(top),
    empty: () => [],
  };
  return archiveOf(dice, kind, laidOut[layout]());
}

function drawFaults(dice: Dice, settings: Settings): FaultsPlan {
  const moment = (by: Moment['by'] = dice.pick(['plan', 'extract', 'extract', 'finish'])) => ({
    by,
    write: dice.whole(1, by === 'plan' ? 5 : 9),
  });
  const crash = () => ({ ...moment(), kind: dice.pick(['killedBefore', 'killedAfter']) });
  const faults = {
    none: () => ({}),
    crash: () => ({ crash: crash() }),
    cancel: () => ({ cancel: moment() }),
    crashAndCancel: () => ({ crash: crash(), cancel: moment() }),
    stall() {
      const [holdsTasks, killsFinish] = dice.pick([
        [true, false],
        [false, true],
        [true, true],
        [true, true],
      ]);
      return { stall: { ...moment(killsFinish ? 'finish' : undefined), holdsTasks, killsFinish } };
    },
    // Uncrate guards against a write that is up to 30 seconds late. It must still prune a file that comes later.
    latePut() {
      const lands = settings.prune && dice.chance(0.6) ? 'afterEvent' : dice.whole(6, 25);
      return { latePut: { put: dice.whole(1, 3), lands, thenCancel: dice.chance(0.5) } };
    },
  };
  return faults[dice.weighted({ none: 26, crash: 5, cancel: 2, crashAndCancel: 1, stall: 1.5, latePut: 3 })]();
}

function drawCuts(dice: Dice, { concurrency }: Settings): { cut: Cut; twin?: Cut } {
  const cut = { scale: dice.chance(0.7) ? dice.pick(SMALL_SCALES) : 1, concurrency, ...dice.pick(HASTES) };
  const twin = {
    scale: cut.scale === 1 ? dice.pick(SMALL_SCALES) : 1,
    concurrency: dice.pick([concurrency, concurrency, concurrency === 2 ? 16 : 2]),
    ...dice.pick(HASTES),
  };
  return { cut, ...(dice.chance(0.5) && { twin }) };
}

const hasInnerArchive = ({ members }: ArchivePlan) => members.some(({ archive }) => archive);

export function drawCase(seed: number): CasePlan {
  const dice = new Dice(`together ${seed}`);
  const kind = drawKind(dice);
  const volumes = dice.weighted({
    none: 7,
    numbered: kind.format === 'lone' ? 0 : 2,
    zip: kind.format === 'zip' ? 1 : 0,
  });
  const sameBucket = dice.chance(0.2);
  let settings = drawSettings(dice, endingOf(kind), sameBucket);
  const levels = settings.nestedDepth || dice.chance(0.3) ? 2 : 0;
  let members = drawMembers(dice, levels, dice.whole(1, 4));
  const count = dice.pick(settings.outputPrefix.includes('{id}') ? [1, 1, 1, 2] : [1, 2, 2, 2, 3]);
  const uploads = Array.from({ length: count }, (_, at) => {
    if (at > 0) members = drawChanges(dice, members, levels);
    if (at > 0 && dice.chance(0.3)) settings = { ...settings, ...drawFilters(dice) };
    if (at > 0 && dice.chance(0.1)) settings = { ...settings, exclude: ['**/i*.*'] };
    const sound = drawLayout(dice, kind, members, settings, at > 0 && volumes === 'none');
    const archive = volumes === 'zip' ? sound : drawFlaws(dice, sound, at === count - 1 ? 11 : 25);
    return {
      archive,
      settings,
      pieces: dice.pick(hasInnerArchive(archive) ? [2, 2, 3] : [1, 2, 3]),
      hasSurplusPiece: volumes === 'numbered' && dice.chance(0.25),
      isMalware: Boolean(settings.requiresCleanScan) && dice.chance(0.1),
      isPrompt: at > 0 && volumes === 'none' && dice.chance(0.25),
      strangers: dice.some({
        addsFile: 0.25,
        editsFile: 0.15,
        uploadsToOutput: 0.2,
        uploadsToOutputMeanwhile: 0.08,
        uploadsToSource: 0.05,
      }),
      faults: drawFaults(dice, settings),
    };
  });
  return {
    seed,
    key: `in/site${endingOf(kind)}`,
    ...(volumes !== 'none' && { volumes }),
    versioned: dice.some({ inbox: 0.4, output: sameBucket ? 0 : 0.4 }),
    sameBucket,
    rates: { ...(dice.chance(0.15) && FLAKY_REQUESTS), ...(dice.chance(0.15) && FLAKY_MESSAGES) },
    ...drawCuts(dice, settings),
    uploads,
  };
}
