// Draws every setting of the contract. `together.test.ts` fails if the contract has a setting that is missing here.
import { DEFAULT_SETTINGS, type Settings } from '../../../packages/contract/index.js';
import type { Dice } from './dice.js';

/** For each limit, a value that no case comes near, and values that some cases exceed. */
const LIMITS = {
  maxEntries: { roomy: 1000, tight: [3, 8] },
  maxExpandedBytes: { roomy: 2 ** 26, tight: [2000, 30_000] },
  maxRatio: { roomy: 5000, tight: [1, 2] },
  ratioGraceBytes: { roomy: 2 ** 26, tight: [0, 4000] },
  maxHeaderBytes: { roomy: 2 ** 16, tight: [16] },
  maxDictionaryBytes: { roomy: 2 ** 28, tight: [2 ** 16] },
};

export const hasTightLimit = ({ limits }: Settings) =>
  Object.entries(LIMITS).some(([name, { tight }]) => tight.includes(limits[name]));

function drawLimits(dice: Dice): Settings['limits'] {
  const tight = dice.chance(0.1) ? dice.pick(Object.keys(LIMITS)) : '';
  // A ratio has no effect without a short grace, nor a short grace without a low ratio.
  const isTight = (name: string) => name === tight || (/ratio/i.test(name) && /ratio/i.test(tight));
  const values = (name: string) =>
    isTight(name) ? LIMITS[name].tight : [DEFAULT_SETTINGS.limits[name], LIMITS[name].roomy];
  return Object.fromEntries(Object.keys(LIMITS).map((name) => [name, dice.pick(values(name))]));
}

export function drawFilters(dice: Dice): Pick<Settings, 'include' | 'exclude'> {
  const include = [['**/*.csv'], ['**/*.txt', 'docs/**'], ['**/*.none']];
  const exclude = [['**/*.csv'], ['logs/**'], ['**/*.zip', '**/*.tar', '**/*.gz'], ['**/i*.*'], ['**/f*.txt'], ['**']];
  return { include: dice.chance(0.15) ? dice.pick(include) : [], exclude: dice.chance(0.25) ? dice.pick(exclude) : [] };
}

const OBJECT_RULES = [
  { glob: '**', cacheControl: 'max-age=60' },
  { glob: '**/*.txt', cacheControl: 'no-cache', tags: { kind: 'text' }, metadata: { team: 'docs' } },
  { glob: '**/*.{zip,tar,gz}', storageClass: 'STANDARD_IA', tags: { kind: 'archive' } },
];

/** The options that delete are on in most cases, and so is what they meet. `ending` is that of the upload's key. */
export function drawSettings(dice: Dice, ending: string, sameBucket: boolean): Settings {
  const isShared = dice.chance(0.75);
  const inboxSuffixes = dice.chance(sameBucket ? 0.6 : 0.2) ? [...new Set(['.zip', ending])] : [];
  const mustStayApart = sameBucket && inboxSuffixes.length === 0;
  const template = dice.pick(isShared ? ['www/', '{stem}/', '{dir}{stem}/', '{dir}'] : ['{key}/{id}/', '{name}-{id}/']);
  const nestedDepth = dice.pick([0, 1, 1, 2, 2, 2, 3]);
  return {
    inboxPrefix: mustStayApart || dice.chance(0.5) ? 'in/' : '',
    inboxSuffixes,
    outputPrefix: mustStayApart || dice.chance(0.3) ? `out/${template}` : template,
    ...drawFilters(dice),
    ...(nestedDepth > 0 && { nestedDepth }),
    stripComponents: dice.pick([0, 0, 0, 0, 1, 1, 2]),
    objectRules: dice.chance(0.4) ? OBJECT_RULES.slice(0, dice.whole(1, OBJECT_RULES.length)) : [],
    copyMetadata: dice.chance(0.3),
    skipUnchanged: isShared && dice.chance(0.4),
    prune: isShared && dice.chance(0.8),
    deleteSource: dice.chance(0.65),
    limits: drawLimits(dice),
    concurrency: dice.pick([2, 3, 16]),
    jobRetentionDays: dice.pick([2, 30]),
    volumeWaitSeconds: dice.pick([300, 900]),
    stallSeconds: dice.pick([3600, 3600, 5400]),
    packing: dice.chance(0.2),
    ...(dice.chance(0.15) && { requiresCleanScan: true }),
    s3PathStyle: dice.chance(0.5),
  };
}
