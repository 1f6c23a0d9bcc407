// The files that went into an upload, each with the one path that it can have. This is all that the judges know.
import picomatch from 'picomatch';
import type { Settings } from '../../../packages/contract/index.js';
import type { BuiltArchive, BuiltUpload } from './build.js';

export interface Input {
  /** Its name, after the names of the archives around it. */
  fullName: string;
  /** What stripping leaves of that. It may be empty. */
  path: string;
  data: Buffer;
  /** The entries of its own archive, in their order and with itself. */
  siblings: Input[];
  isLink: boolean;
  /** What a hard link points to. */
  target?: Input;
  /** Set if it is an archive or a compressed file. */
  archive?: BuiltArchive;
  /** What it holds. Undefined unless it is an archive that lies within `nestedDepth`. */
  inside?: Input[];
}

const withoutEnding = (name: string) => name.replace(/\.[^./]+$/, '');

/** `outerName` is the name of the file that the archive is, and `folder` is where its entries land. */
function inputsIn(archive: BuiltArchive, outerName: string, folder: string, levels: number, strip: number): Input[] {
  const siblings: Input[] = [];
  for (const { name, data, link, archive: inner } of archive.members) {
    if (name.endsWith('/')) continue;
    const fullName = archive.plan.format === 'lone' ? withoutEnding(outerName) : folder + name;
    siblings.push({
      fullName,
      path: fullName.split('/').slice(strip).join('/'),
      data,
      siblings,
      isLink: link !== undefined,
      target: link && siblings.findLast((other) => other.fullName === folder + link),
      archive: inner,
      inside: inner && levels > 0 ? inputsIn(inner, fullName, `${fullName}/`, levels - 1, strip) : undefined,
    });
  }
  return archive.second ? [...siblings, ...inputsIn(archive.second, outerName, folder, levels, strip)] : siblings;
}

export function inputsOf({ archive, key, plan: { settings } }: BuiltUpload): Input[] {
  return inputsIn(archive, key.split('/').at(-1), '', settings.nestedDepth ?? 0, settings.stripComponents);
}

/** The inputs, and all that they hold. */
export const atEveryLevel = (inputs: Input[]): Input[] =>
  inputs.flatMap((input) => [input, ...atEveryLevel(input.inside ?? [])]);

export const matches = (globs: string[], path: string) => path !== '' && picomatch(globs, { dot: true })(path);

/** A file that stripping drops has no path, so its name is tested instead. */
export function isFilteredOut({ path, fullName }: Input, { include, exclude }: Settings): boolean {
  return matches(exclude, path || fullName) || (include.length > 0 && !matches(include, path || fullName));
}

/** The later entries of its archive that have its path. Entries with no path left are told apart by their names. */
const replacersOf = (input: Input) =>
  input.siblings
    .slice(input.siblings.indexOf(input) + 1)
    .filter(({ path, fullName }) => path === input.path && (path !== '' || fullName === input.fullName));

export const isReplaced = (input: Input) => replacersOf(input).length > 0;

/** Whether the path is the other one, or lies in a folder of that name. The empty path holds every path. */
export const isWithin = (path: string, other: string) => other === '' || path === other || path.startsWith(`${other}/`);

/** The paths that an input may take up: its own, and for a compressed file, the name that is left without each ending. */
export function placesOf(input: Input): string[] {
  const content = input.archive?.plan.format === 'lone' && input.archive.members[0];
  if (!content) return [input.path];
  return [input.path, ...placesOf({ ...input, path: withoutEnding(input.path), archive: content.archive })];
}

export const isSound = ({ plan }: BuiltArchive) => !plan.damage && (plan.appended ?? 'padding') === 'padding';
