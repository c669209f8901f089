export const ACTIONS = ['read', 'sign', 'verify', 'approve', 'manage', 'admin'] as const;
export type Action = (typeof ACTIONS)[number];

export interface Grant {
  /** A key's name, in which `*` matches any run of characters. */
  keys: string;
  actions: Action[];
}

export interface CreateTokenRequest {
  name: string;
  allow: Grant[];
  expiresIn?: string | null;
}

export interface TokenInfo {
  id: string;
  name: string;
  allow: Grant[];
  status: 'active' | 'expired' | 'revoked';
  createdAt: string;
  expiresAt: string | null;
  revokedAt: string | null;
}

export interface CreatedToken extends TokenInfo {
  /** Shown this once. */
  token: string;
}
