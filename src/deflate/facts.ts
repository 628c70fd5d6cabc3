import { readFlag } from '../env/flags.js';
import { contentCodings, forbidsTransform, headerText, isPartial, mediaType } from '../http/headers.js';
import type { Request, Response } from '../http/types.js';
import type { Facts } from './decide.js';
import type { Settings } from './settings.js';

/** Reads the request, the response and the flags at the moment the headers are complete. */
export function gatherFacts(
  req: Request,
  res: Response,
  settings: Settings,
  size: number | undefined,
): Facts {
  const type = mediaType(res);
  const { filter, threshold } = settings.options;
  return {
    status: res.statusCode,
    type,
    isEncoded: contentCodings(headerText(res, 'content-encoding')).length > 0,
    forbidsTransform: forbidsTransform(res),
    isPartial: isPartial(res),
    // The empty body of a 304 says nothing about its 200.
    size: res.statusCode === 304 ? undefined : size,
    threshold,
    noGzip: readFlag(req, 'no-gzip') !== undefined,
    onlyHtml: readFlag(req, 'gzip-only-text/html') === '1',
    forceGzip: readFlag(req, 'force-gzip') !== undefined,
    accepted: settings.negotiate(req.headers['accept-encoding']?.toString()),
    rejection() {
      if (filter) return filter(req, res) ? undefined : 'filter';
      return settings.allowsType(type) ? undefined : 'type';
    },
  };
}
