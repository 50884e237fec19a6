"""Chess by the library python-chess (`pip install chess`), wrapped."""

import chess
import numpy as np

import sparring


def all_moves():
    """Those of a queen or a knight from any square, and the promotions."""
    for source in chess.SQUARES:
        for target in chess.SQUARES:
            if chess.ray(source, target) or chess.BB_KNIGHT_ATTACKS[source] & chess.BB_SQUARES[target]:
                yield from [chess.Move(source, target)] if source != target else []
            ranks = chess.square_rank(source), chess.square_rank(target)
            if ranks in ((6, 7), (1, 0)) and chess.square_distance(source, target) == 1:
                for piece in (chess.QUEEN, chess.ROOK, chess.BISHOP, chess.KNIGHT):
                    yield chess.Move(source, target, piece)


class WrappedChess(sparring.ObjectRules):
    name = "chess"
    moves = tuple(all_moves())
    max_moves = 300
    board_shape = (8, 8)
    plane_count = 13
    binary_planes = True

    def new_game(self):
        return chess.Board()

    def copy(self, board):
        return board.copy(stack=False)

    def legal_moves(self, board):
        return board.legal_moves

    def make_move(self, board, move):
        board.push(move)

    def player(self, board):
        return int(board.turn == chess.BLACK)

    def result(self, board):
        outcome = board.outcome()
        return outcome and {chess.WHITE: 1, chess.BLACK: -1, None: 0}[outcome.winner]

    def fill_planes(self, board, planes):
        masks = [
            board.pieces_mask(piece, side)
            for side in (board.turn, not board.turn)
            for piece in chess.PIECE_TYPES
        ]
        planes[:12] = np.unpackbits(np.array(masks, "<u8").view(np.uint8), bitorder="little").reshape(
            12, 8, 8
        )
        planes[12] = board.turn

    def action_cells(self, action):
        move = self.moves[action]
        return [divmod(move.from_square, 8), divmod(move.to_square, 8)]
